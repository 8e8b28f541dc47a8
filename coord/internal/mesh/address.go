package mesh

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"rubicon/membership"
)

// advertised returns the address for this node's card. A node that listens on every interface and was told no address
// leaves the host empty, and each peer fills in where it sees the node.
func advertised(config Config, bound netip.AddrPort) (string, error) {
	boundPort := strconv.Itoa(int(bound.Port()))
	if config.Advertise == "" {
		if bound.Addr().IsUnspecified() {
			return ":" + boundPort, nil
		}
		host, _, _ := net.SplitHostPort(config.Listen)
		return membership.CleanAddress(net.JoinHostPort(host, boundPort))
	}
	address := strings.TrimSpace(config.Advertise)
	if host, port, err := net.SplitHostPort(address); err != nil {
		address = net.JoinHostPort(strings.Trim(address, "[]"), boundPort)
	} else if port == "0" {
		address = net.JoinHostPort(host, boundPort)
	}
	address, err := membership.CleanAddress(address)
	if err != nil {
		return "", fmt.Errorf("--peer-advertise: %w", err)
	}
	return address, nil
}

func lacksHost(address string) bool { return strings.HasPrefix(address, ":") }

// seenAt completes the card of a node that dialled this one.
func seenAt(card membership.Card, source netip.AddrPort) membership.Card {
	if lacksHost(card.Address) {
		card.Address = net.JoinHostPort(source.Addr().String(), card.Address[1:])
	}
	return card
}

// foundAt completes the card of a node that this one dialled.
func foundAt(reply membership.Reply) membership.Card {
	card := reply.Hello.Card
	if lacksHost(card.Address) {
		card.Address = reply.Address
	}
	return card
}
