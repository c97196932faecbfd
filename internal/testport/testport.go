// Package testport finds loopback ports for the outside programs that tests start.
package testport

import (
	"fmt"
	"math/rand/v2"
	"net"
)

// Listen holds a free port, until the caller closes the listener and hands the port to a
// program. The port is below those that the system hands out by itself, since any other
// listener or connection could take one of those before the program does.
func Listen() (listener net.Listener, err error) {
	for range 100 {
		listener, err = net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", 10_000+rand.IntN(20_000)))
		if err == nil {
			return listener, nil
		}
	}
	return nil, err
}
