package peer

import (
	"log/slog"
	"testing"
	"time"
)

func TestPacketsCrossAddressFamilies(t *testing.T) {
	t.Parallel()
	arrived := make(chan string, 2)
	var ports []*Port
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		port, err := Listen(Config{Listen: address, Logger: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		defer port.Close()
		port.Serve(func(conn *Conn, _ []byte) { conn.Close() }, func([]byte) { arrived <- address })
		ports = append(ports, port)
	}
	for i, from := range ports {
		from.SendPacket(ports[1-i].Addr(), []byte("ping"))
		select {
		case <-arrived:
		case <-time.After(30 * time.Second):
			t.Fatalf("no packet from %v arrived", from.Addr())
		}
	}
}
