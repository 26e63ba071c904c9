package main

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"
)

// slowLink returns an address that leads to a server on loopback, with every
// byte delayed each way, until ctx ends.
func slowLink(ctx context.Context, address string, delay time.Duration) (string, error) {
	parts := strings.Split(address, "/") // of /ip4/HOST/tcp/PORT/p2p/ID
	target := net.JoinHostPort(parts[2], parts[4])
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := new(net.Dialer).DialContext(ctx, "tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			go carry(near, far, delay)
			go carry(far, near, delay)
		}
	}()
	parts[4] = fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)
	return strings.Join(parts, "/"), nil
}

// carry copies until from ends, and then closes to.
func carry(from, to net.Conn, delay time.Duration) {
	type packet struct {
		data []byte
		due  time.Time
	}
	inFlight := make(chan packet, 1024)
	go func() {
		defer close(inFlight)
		buffer := make([]byte, 32<<10)
		for {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			inFlight <- packet{append([]byte(nil), buffer[:n]...), time.Now().Add(delay)}
		}
	}()
	for p := range inFlight {
		time.Sleep(time.Until(p.due))
		_, _ = to.Write(p.data) // if to has ended, so will from
	}
	_ = to.Close()
}
