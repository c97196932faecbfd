package auth_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

// sharedNote counts its uses, and can fail or hang.
type sharedNote struct {
	mu    sync.Mutex
	value []byte
	uses  int
	fault func() error
}

func (n *sharedNote) Update(_ context.Context, change func([]byte) ([]byte, error)) error {
	if n.fault != nil {
		return n.fault()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.uses++
	value, err := change(n.value)
	if err == nil {
		n.value = value
	}
	return err
}

func newReplicas(t *testing.T, c *cucm, note *sharedNote, enabled bool) (gates []*auth.Gate) {
	cluster := c.cluster("east")
	cluster.Shared = note
	for range 3 {
		gates = append(gates, newGate(t, auth.Options{Enabled: enabled, Clusters: []auth.Cluster{cluster}}))
	}
	return gates
}

func TestReplicasFailAWrongPasswordAsOneGatewayWould(t *testing.T) {
	for _, tc := range []struct {
		name           string
		enabled, write bool
		failures       int
	}{{"login", true, false, 1}, {"read", false, false, 1}, {"write", false, true, 2}} {
		for _, together := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, together %v", tc.name, together), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					c, note := newCUCM(), &sharedNote{}
					gates := newReplicas(t, c, note, tc.enabled)
					all := func(password string, want int) {
						var callers sync.WaitGroup
						for i := range 9 {
							callers.Go(func() {
								if got := forward(t, gates[i%3], c, tc.write, basic("app", password)); got != want {
									t.Errorf("%s: got %d, want %d", password, got, want)
								}
							})
							if !together {
								callers.Wait()
							}
						}
						callers.Wait()
						synctest.Wait()
					}
					all("hunter2", http.StatusUnauthorized)
					if text := string(note.value); c.failed != tc.failures || strings.Contains(text, "hunter2") || strings.Contains(text, `"app"`) {
						t.Errorf("%d failed logins, want %d, with the note %s", c.failed, tc.failures, text)
					}
					all("right", http.StatusOK)
					uses := note.uses
					if all("right", http.StatusOK); note.uses != uses {
						t.Errorf("a confirmed password used the store %d times", note.uses-uses)
					}

					c.change(func() { c.passwords["app"] = "hunter2" })
					fakeclock.Sleep(15 * time.Minute)
					all("hunter2", http.StatusOK)
				})
			})
		}
	}
}

func TestAStoreThatIsAwayBlocksNoLogin(t *testing.T) {
	for _, hung := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			c, note := newCUCM(), &sharedNote{}
			gates := newReplicas(t, c, note, true)
			want(t, gates[0], http.StatusForbidden, basic("guest", "right")) // so that one knows the salt
			note.fault = func() error {
				if hung {
					<-t.Context().Done()
				}
				return errors.New("away")
			}
			for _, g := range gates {
				began := time.Now()
				want(t, g, http.StatusOK, basic("app", "right"))
				if took := time.Since(began); took > 2*time.Second {
					t.Errorf("the login took %v", took)
				}
				want(t, g, http.StatusUnauthorized, basic("app", "wrong"))
			}
		})
	}
}

func TestSharedRefusalsAreBoundedAndOutliveADamagedNote(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, note := newCUCM(), &sharedNote{value: []byte("{")}
		gates := newReplicas(t, c, note, true)
		for i := range 520 {
			want(t, gates[0], http.StatusUnauthorized, basic("app", fmt.Sprint(i)), from(fmt.Sprintf("10.0.%d.%d:1", i/256, i%256)))
		}
		want(t, gates[1], http.StatusUnauthorized, basic("app", "519"))
		if marks := strings.Count(string(note.value), "Hash"); marks > 500 || c.failed != 520 {
			t.Errorf("%d marks, and %d failed logins of 520 passwords", marks, c.failed)
		}
	})
}
