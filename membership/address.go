package membership

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// CleanAddress checks a peer's HOST:PORT and gives it one spelling, so that lists of addresses can be compared.
func CleanAddress(address string) (string, error) {
	host, portText, err := net.SplitHostPort(strings.TrimSpace(address))
	if err != nil || !printable(host) || len(host) > 253 || strings.ContainsAny(host, " /=,@") {
		return "", fmt.Errorf("%q is not a peer address: write HOST:PORT, such as 10.0.0.1:7001 or [fd00::1]:7001", address)
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || port == 0 {
		return "", fmt.Errorf("%q is not a peer address: its port must be a number from 1 to 65535", address)
	}
	ip, err := netip.ParseAddr(host)
	switch {
	case host == "" || ip.IsUnspecified():
		return "", fmt.Errorf("%q names no host: write the address at which other nodes reach that node", address)
	case err == nil:
		host = ip.Unmap().String()
	default:
		host = strings.ToLower(host)
	}
	return net.JoinHostPort(host, strconv.FormatUint(port, 10)), nil
}

// CleanAddresses cleans the list given to a flag. Blank items, as after a trailing comma, are left out.
func CleanAddresses(flag string, addresses []string) ([]string, error) {
	var clean []string
	for _, address := range addresses {
		if strings.TrimSpace(address) == "" {
			continue
		}
		address, err := CleanAddress(address)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", flag, err)
		}
		clean = append(clean, address)
	}
	return clean, nil
}
