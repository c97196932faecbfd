package ingest

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

func TestAFailedPollHasAKind(t *testing.T) {
	answering := func(status int) *rig {
		return newRig(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
	}
	dropping := newRig(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	untrusted := httptest.NewTLSServer(http.NotFoundHandler())
	t.Cleanup(untrusted.Close)

	for want, r := range map[FailureKind]*rig{
		LoginRefused:         answering(http.StatusUnauthorized),
		RoleMissing:          answering(http.StatusForbidden),
		OtherFailure:         answering(http.StatusBadGateway),
		Unreachable:          dropping,
		CertificateUntrusted: openRig(t, untrusted.URL, must(axl.NewTransport(axl.TLSOptions{}))),
	} {
		err := r.reader.poll(t.Context())
		r.finish(r.begin(), err)
		if got := r.FailureKind(r.log.Info()); got != want {
			t.Errorf("%v: got kind %d, want %d", err, got, want)
		}
	}

	r := dropping
	r.finish(r.begin(), axl.ErrTimeout)
	if got := r.FailureKind(r.log.Info()); got != TimedOut {
		t.Errorf("a timeout: got kind %d", got)
	}
	r.log.Doubt(errors.New("the store is out of reach"))
	if got := r.FailureKind(r.log.Info()); got != OtherFailure {
		t.Errorf("a failure that is not the poller's: got kind %d", got)
	}
}

func TestAPollIsOverdueOnlyWellAfterItsInterval(t *testing.T) {
	p := &Poller{interval: time.Hour}
	for _, test := range []struct {
		age             time.Duration
		connected, want bool
	}{
		{age: 50 * time.Minute, connected: true, want: false},
		{age: time.Hour + 6*time.Second, connected: true, want: true},
		{age: 2 * time.Hour, connected: false, want: false},
	} {
		var info queue.Info
		info.Connected = test.connected
		info.SyncedTime = time.Now().Add(-test.age)
		if got := p.Overdue(info); got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}
