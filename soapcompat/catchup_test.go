package soapcompat_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/soapcompat"
)

func TestLongPollIsNoOutage(t *testing.T) {
	g, _ := smallGateway(t)
	endlessPoll := func(ctx context.Context) error {
		<-ctx.Done()
		return ctx.Err()
	}
	g.log.SetSource(sourceFunc(endlessPoll))
	h := g.handler(t, "")
	soapcompat.SetPollTimeout(h, 10*time.Millisecond)
	e := serve(t, h)
	for _, want := range []string{"still catching up", "cannot reach CUCM"} {
		r := e.post(t, listChange(from("q", 99))).want(http.StatusServiceUnavailable, "text/html")
		if !strings.Contains(string(r.body), want) || r.header.Get("Retry-After") == "" {
			t.Errorf("got %v %s, want %q", r.header, r.body, want)
		}
		g.log.Fail(errors.New("no route"))
	}
}
