// Package doctor checks each step on the way to a CUCM, and says how to mend
// the first that fails. docs/doctor.md is its manual.
package doctor

import (
	"context"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"unicode"

	"github.com/cnfgw/cnfgw/internal/axl"
)

// Cluster is one CUCM, with the gateway's settings for it.
type Cluster struct {
	Name string
	// Client is new, keeps its refusals in memory, and has the settings below.
	Client  *axl.Client
	Address string // host and port
	Plain   bool   // http://, not https://
	User    string
	TLS     axl.TLSOptions
}

// Doctor writes one line for each step that it checks.
type Doctor struct {
	Out      io.Writer
	Resolver *net.Resolver // nil for the system's

	// loginSpent is set by a login that failed, or may have. Clusters can
	// share an account through LDAP, so no other login follows.
	loginSpent bool
}

// The outcomes of a step.
const (
	passed  = "ok"
	warned  = "warn"
	failed  = "FAIL"
	skipped = "skip"
)

// finding is the outcome of a step, with advice to go below it.
type finding struct {
	outcome, text string
	advice        []string
}

func pass(format string, args ...any) finding {
	return finding{outcome: passed, text: fmt.Sprintf(format, args...)}
}

func warn(text string, advice ...string) finding { return finding{warned, text, advice} }
func fail(text string, advice ...string) finding { return finding{failed, text, advice} }

// exam is what the steps for one cluster pass on to each other.
type exam struct {
	*Doctor
	Cluster
	host, port string
	addresses  []string
	conn       net.Conn
	release    string
	firstErr   error // of the one call that shows login, role and version
}

// Check reports whether every step to the cluster passed.
func (d *Doctor) Check(ctx context.Context, cluster Cluster) bool {
	e := &exam{Doctor: d, Cluster: cluster}
	defer func() {
		if e.conn != nil {
			_ = e.conn.Close()
		}
	}()
	d.println(fmt.Sprintf("Cluster %s: %s at %s", cluster.Name, cluster.User, cluster.Address))
	for _, step := range []struct {
		name  string
		check func(context.Context) finding
	}{
		{"name", e.name}, {"connection", e.connection}, {"certificate", e.certificate},
		{"login", e.login}, {"role", e.role}, {"version", e.version}, {"listChange", e.listChange},
	} {
		f := step.check(ctx)
		if f.outcome == failed && ctx.Err() != nil {
			f = finding{outcome: skipped, text: "interrupted"}
		}
		const layout = "  %-4s  %-11s  %s"
		d.println(fmt.Sprintf(layout, f.outcome, step.name, f.text))
		for _, advice := range f.advice {
			d.println(fmt.Sprintf(layout, "", "", advice))
		}
		if f.outcome == failed || f.outcome == skipped {
			return false
		}
	}
	return true
}

// println escapes whatever a terminal would not show as it is.
func (d *Doctor) println(line string) {
	var safe strings.Builder
	for _, r := range line {
		if unicode.IsPrint(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	fmt.Fprintln(d.Out, safe.String())
}

// short bounds a server's text.
func short(text string) string {
	const maxRunes = 160
	if cut := fmt.Sprintf("%.*s", maxRunes, text); cut != text {
		return cut + "..."
	}
	return text
}
