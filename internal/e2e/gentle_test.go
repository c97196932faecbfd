package e2e

import (
	"encoding/xml"
	"errors"
	"net/http"
	"sync"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

func TestFiftyCaughtUpClientsCostCUCMOneSessionAnAccount(t *testing.T) {
	t.Parallel()
	const clients, polls = 50, 10
	accounts := []simulator.Account{
		ownAccount,
		{User: "billing", Password: "one"},
		{User: "directory", Password: "two"},
		{User: "wallboard", Password: "three", Role: simulator.RoleReadOnly},
	}
	c := startCUCM(t, simulator.Options{Accounts: accounts})
	c.Burst(30)
	p := c.behindGateway(t)
	q, before := c.Queue(), c.Stats().Calls["listChange"]
	poll := axlCall(c.Release(), "listChange", startAt(q.ID, q.Last+1))

	// All start together, so the first logins of each account overlap.
	start := make(chan struct{})
	var running sync.WaitGroup
	for i := range clients {
		running.Go(func() {
			<-start
			for range polls {
				body, err := p.post(t, accounts[i%len(accounts)], http.StatusOK, poll)
				var reply soapReply
				if err := errors.Join(err, xml.Unmarshal([]byte(body), &reply)); err != nil || reply.Next != q.Last+1 || len(reply.Changes) > 0 {
					t.Errorf("client %d got %+v, %v", i, reply, err)
					return
				}
			}
		})
	}
	close(start)
	running.Wait()

	stats := c.Stats()
	if added := stats.Calls["listChange"] - before; added != 0 {
		t.Errorf("the clients added %d listChange calls", added)
	}
	// Exactly one: CUCM has to judge each password, and the gateway's own has the poller's session.
	for _, a := range accounts {
		if stats.Logins[a.User] != 1 {
			t.Errorf("%s logged in %d times, want once", a.User, stats.Logins[a.User])
		}
	}
	if stats.Sessions != len(accounts) || len(stats.FailedLogins) > 0 {
		t.Errorf("want %d sessions and no failed login: %+v", len(accounts), stats)
	}
}
