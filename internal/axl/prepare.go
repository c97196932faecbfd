package axl

import (
	"context"
	"runtime"
)

// preparing has a slot for each slow hash that PrepareLogin may compute at once,
// across all clients. A hundred at once would starve the rest of the gateway.
//
// It is a channel because tests share it between synctest bubbles, which a
// semaphore.Weighted does not allow.
var preparing = make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1))

// PrepareLogin computes the password's slow hash ahead of the login that needs
// it, and reports whether it could. It sends nothing to CUCM.
//
// A failure needs no report here, since the login itself will meet it.
func (c *Client) PrepareLogin(ctx context.Context) bool {
	password, err := c.config.Password()
	if err != nil || password == "" {
		return false
	}
	l, err := c.guard.current(ctx)
	if err != nil {
		return false
	}
	select {
	case preparing <- struct{}{}:
		defer func() { <-preparing }()
	case <-ctx.Done():
		return false
	}
	_, err = c.guard.digest(l.Salt, password)
	return err == nil
}
