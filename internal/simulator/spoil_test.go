package simulator_test

import (
	"errors"
	"io"
	"net/http"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

func TestSpoiledReplies(t *testing.T) {
	for _, want := range []struct {
		control string
		calls   int
		outcome simulator.Outcome
		status  int
		text    string
		err     error
	}{
		{"hang?duration=1ms", 1, simulator.Hung, 0, "", io.EOF},
		{"cut-off", 1, simulator.CutOff, http.StatusOK, "<?xml", io.ErrUnexpectedEOF},
		{"html?count=2", 2, simulator.HTML, http.StatusOK, "<html>", nil},
		{"throttle?count=3", 3, simulator.Throttled, http.StatusServiceUnavailable, "too busy", nil},
		{"out-of-memory", 1, simulator.OutOfMemory, http.StatusInternalServerError, "Maximum AXL Memory", nil},
	} {
		t.Run(want.control, func(t *testing.T) {
			polls := make(chan simulator.Poll, 1)
			c := start(t, simulator.Options{OnPoll: func(p simulator.Poll) { polls <- p }})
			c.control(http.MethodPost, want.control)
			for range want.calls {
				r, err := c.try(http.MethodPost, "/axl/", c.envelope("listChange", ""), admin)
				equal(t, errors.Is(err, want.err), true)
				equal(t, r.status, want.status)
				contains(t, r.body, want.text)
				equal(t, (<-polls).Outcome, want.outcome)
			}
			c.ok("listChange", "")
			equal(t, (<-polls).Outcome, simulator.Delivered)

			c.control(http.MethodPost, want.control)
			c.control(http.MethodPost, "up")
			c.ok("listChange", "")
		})
	}
}

func TestRestartMidPage(t *testing.T) {
	polls, sessions := make(chan simulator.Poll, 1), make(chan int, 3)
	c := start(t, simulator.Options{PageSize: 2, OnPoll: func(p simulator.Poll) { polls <- p }, OnLogin: func(n int) { sessions <- n }})
	c.Burst(3)
	q := c.control(http.MethodPost, "restart-mid-page").Queue
	second, last := c.from(2), c.from(3)

	c.ok("listChange", second)
	equal(t, <-polls, simulator.Poll{Version: "15.0", QueueID: q.ID, StartID: 2, Queue: q, Outcome: simulator.Delivered, From: 2, Next: 4})
	c.ok("listChange", "")
	equal(t, <-polls, simulator.Poll{Version: "15.0", Queue: q, Outcome: simulator.Delivered, From: 1, Next: 3})
	contains(t, c.call("listChange", last).body, "queueId value does not match")
	equal(t, (<-polls).Outcome, simulator.Faulted)
	equal(t, []int{<-sessions, <-sessions, <-sessions}, []int{1, 2, 1})
}
