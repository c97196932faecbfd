package e2e

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store/pgtest"
)

// relay passes connections on to target. Once silent is set, it drops what they send.
func relay(t *testing.T, target string, silent *atomic.Bool) (addr string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	pump := func(from, to net.Conn) {
		defer to.Close()
		for buffer := make([]byte, 32<<10); ; {
			n, err := from.Read(buffer)
			if err == nil && !silent.Load() {
				_, err = to.Write(buffer[:n])
			}
			if err != nil {
				return
			}
		}
	}
	go func() {
		for in, err := l.Accept(); err == nil; in, err = l.Accept() {
			out, err := net.Dial("tcp", target)
			if err != nil {
				_ = in.Close()
				continue
			}
			go pump(in, out)
			go pump(out, in)
		}
	}()
	return l.Addr().String()
}

func TestAReplicaWhoseDatabaseHangs(t *testing.T) {
	t.Parallel()
	pg := pgtest.Run(t)
	url, err := pg.NewDatabase(t.Context())
	must(t, err)
	var silent atomic.Bool
	direct := fmt.Sprint("127.0.0.1:", pg.Port)
	c := startCUCM(t, simulator.Options{})
	g := startGateway(t, append(c.flags(), "--track", "Phone", "--store", strings.Replace(url, direct, relay(t, direct, &silent), 1))...)
	connected := func() bool { return g.cluster("default").GetQueueInfo().GetConnected() }
	eventually(t, "the first poll", connected)

	silent.Store(true)
	began := time.Now()
	eventually(t, "the leader to own up", func() bool { return !connected() })
	t.Logf("it owned up after %v", time.Since(began))
	if code, _ := g.plainGet("/readyz"); code != http.StatusServiceUnavailable {
		t.Errorf("/readyz: %d", code)
	}
	// A write waits for a minute.
	if took := time.Since(began); took > 30*time.Second {
		t.Errorf("it took %v to own up", took)
	}
	began = time.Now()
	if code := g.signal(syscall.SIGTERM); code != 0 || time.Since(began) > 5*time.Second {
		t.Errorf("exit code %d after %v", code, time.Since(began))
	}
}
