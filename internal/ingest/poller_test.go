package ingest

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// link reaches a simulator without a socket, which synctest's clock cannot wait on.
type link struct {
	*simulator.Simulator

	mu      sync.Mutex
	calls   []time.Time
	latency time.Duration // after CUCM has made its reply
	err     error
}

func (l *link) RoundTrip(r *http.Request) (*http.Response, error) {
	l.mu.Lock()
	l.calls = append(l.calls, time.Now())
	latency, err := l.latency, l.err
	l.mu.Unlock()

	w := httptest.NewRecorder()
	l.ServeHTTP(w, r)
	select {
	case <-time.After(latency):
	case <-r.Context().Done():
		err = r.Context().Err()
	}
	if err != nil {
		return nil, err
	}
	return w.Result(), nil
}

func (l *link) set(latency time.Duration, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.latency, l.err = latency, err
}

// takeCalls returns the times of the calls since it was last used.
func (l *link) takeCalls() []time.Time {
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	calls := l.calls
	l.calls = nil
	return calls
}

// running calls test on a fake clock, once the first poll is over.
func running(t *testing.T, opts simulator.Options, interval time.Duration, test func(t *testing.T, r *rig, cucm *link, stop func())) {
	synctest.Test(t, func(t *testing.T) {
		cucm := &link{Simulator: must(simulator.New(opts))}
		r := openRig(t, "cucm", cucm)
		r.interval = interval
		ctx, stop := context.WithCancel(t.Context())
		defer func() { stop(); <-r.stopped }()
		go r.Run(ctx)
		cucm.takeCalls()
		test(t, r, cucm, stop)
	})
}

func TestQuietPolls(t *testing.T) {
	running(t, simulator.Options{}, DefaultInterval, func(t *testing.T, r *rig, cucm *link, _ func()) {
		fakeclock.Sleep(time.Minute)
		if calls, synced := len(cucm.takeCalls()), r.log.Info().SyncedTime; calls != 30 || !synced.Equal(time.Now()) {
			t.Errorf("%d calls in a minute, synced at %v", calls, synced)
		}
		r.wantLogged("\n", 1)
	})
}

func TestBackoff(t *testing.T) {
	running(t, simulator.Options{}, time.Hour, func(t *testing.T, r *rig, cucm *link, _ func()) {
		for outage := 1; outage <= 2; outage++ {
			cucm.set(0, errors.New("cable cut"))
			r.Poke()
			fakeclock.Sleep(10 * time.Minute)
			calls := cucm.takeCalls()
			var pauses []time.Duration
			for i := 1; i < len(calls); i++ {
				pauses = append(pauses, calls[i].Sub(calls[i-1]))
			}
			capped := pauses[5:]
			if pauses[0] > 2*time.Second || !slices.IsSorted(pauses[:6]) ||
				slices.Min(capped) < 20*time.Second || slices.Max(capped) > 30*time.Second || slices.Min(capped) == slices.Max(capped) {
				t.Errorf("pauses are %v", pauses)
			}
			if info := r.log.Info(); info.Connected || !strings.Contains(info.LastError, "cable cut") {
				t.Errorf("during the outage: %+v", info)
			}
			cucm.set(0, nil)
			emit(cucm.Simulator, 1)
			fakeclock.Sleep(30 * time.Second)
			cucm.takeCalls()
			r.wantLogged("polling CUCM fails", outage)
			r.wantLogged("connected to CUCM", outage+1)
		}
		r.want("1-2")
	})
}

func TestSyncWaitsForALaterPollAndAllItsPages(t *testing.T) {
	running(t, simulator.Options{PageSize: 10}, time.Hour, func(t *testing.T, r *rig, cucm *link, _ func()) {
		cucm.set(time.Second, nil)
		r.Poke()
		synctest.Wait() // an empty reply is on its way
		emit(cucm.Simulator, 25)
		start := time.Now()
		if err := r.Sync(t.Context()); err != nil || time.Since(start) != 4*time.Second {
			t.Errorf("got %v after %v, want nil after four calls", err, time.Since(start))
		}
		r.want("1-25")
	})
}

func TestCallersSharePolls(t *testing.T) {
	running(t, simulator.Options{}, time.Hour, func(t *testing.T, r *rig, cucm *link, _ func()) {
		var callers sync.WaitGroup
		start := time.Now()
		for range 50 {
			callers.Go(func() {
				for time.Since(start) < 10*time.Second {
					r.Poke()
					if err := r.Sync(t.Context()); err != nil {
						t.Error(err)
					}
				}
			})
		}
		callers.Wait()
		calls := cucm.takeCalls()
		for i, at := range calls {
			if want := time.Duration(i) * time.Second; at.Sub(start) != want {
				t.Errorf("call %d came after %v, want %v", i, at.Sub(start), want)
			}
		}
		if len(calls) < 10 {
			t.Errorf("only %d calls", len(calls))
		}
	})
}

func TestSyncDuringAnOutage(t *testing.T) {
	running(t, simulator.Options{}, time.Hour, func(t *testing.T, r *rig, cucm *link, _ func()) {
		cucm.set(time.Hour, nil)
		for _, limit := range []time.Duration{time.Minute, time.Second, time.Second} {
			start := time.Now()
			if err := r.Sync(t.Context()); !errors.Is(err, axl.ErrTimeout) || time.Since(start) > limit {
				t.Errorf("got %v after %v, want a timeout within %v", err, time.Since(start), limit)
			}
		}
		cucm.set(0, errors.New("cable cut"))
		fakeclock.Sleep(5 * time.Minute)
		r.wantLogged("polling CUCM fails", 2) // once for each cause
		cucm.set(0, nil)
		if err := r.Sync(t.Context()); err != nil {
			t.Errorf("after the outage: %v", err)
		}
	})
}

func TestCallersAddNoRefusedLogins(t *testing.T) {
	opts := simulator.Options{Accounts: []simulator.Account{{User: simulator.DefaultUser, Password: "rotated"}}}
	running(t, opts, time.Hour, func(t *testing.T, r *rig, cucm *link, _ func()) {
		for start := time.Now(); time.Since(start) < 40*time.Minute; {
			if err := r.Sync(t.Context()); !errors.As(err, new(*axl.PasswordError)) {
				t.Fatalf("got %v", err)
			}
		}
		if calls := cucm.takeCalls(); len(calls) != 1 {
			t.Errorf("retried at %v, want once", calls)
		}
		r.wantLogged("\n", 1)
		r.mu.Lock()
		r.password = "rotated"
		r.mu.Unlock()
		fakeclock.Sleep(2 * time.Second)
		if !r.log.Info().Connected {
			t.Errorf("with the new password: %+v", r.log.Info())
		}
	})
}

func TestCallersAddNoLoginsWithoutTheRole(t *testing.T) {
	account := simulator.Account{User: simulator.DefaultUser, Password: simulator.DefaultPassword, Role: simulator.RoleNone}
	running(t, simulator.Options{Accounts: []simulator.Account{account}}, time.Hour, func(t *testing.T, r *rig, cucm *link, _ func()) {
		for start := time.Now(); time.Since(start) < time.Minute; {
			if err := r.Sync(t.Context()); !errors.Is(err, axl.ErrMissingRole) {
				t.Fatalf("got %v", err)
			}
		}
		if calls := len(cucm.takeCalls()); calls > 6 {
			t.Errorf("%d logins in a minute", calls)
		}
	})
}

func TestStopDuringAPoll(t *testing.T) {
	running(t, simulator.Options{}, time.Hour, func(t *testing.T, r *rig, cucm *link, stop func()) {
		cucm.set(time.Hour, nil)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := r.Sync(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("past the caller's deadline: got %v", err)
		}
		time.AfterFunc(time.Second, stop)
		if err := r.Sync(t.Context()); !errors.Is(err, errStopped) {
			t.Errorf("while stopping: got %v", err)
		}
		if info := r.log.Info(); info.LastError != "" {
			t.Errorf("stopping counted as a failure: %s", info.LastError)
		}
	})
}
