package auth_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

// role returns a rule for a role. Its lists have spaces, and an empty one is no limit.
func role(name, clusters, types string, admin bool) auth.Rule {
	return auth.Rule{Claim: "roles", Value: name, Limit: limit(clusters, types, admin)}
}

func limit(clusters, types string, admin bool) auth.Limit {
	return auth.Limit{
		Clusters: slices.Collect(strings.FieldsSeq(clusters)),
		Types:    slices.Collect(strings.FieldsSeq(types)),
		Admin:    admin,
	}
}

func (i *issuer) withRoles(roles ...string) option {
	return i.token(map[string]any{"roles": roles})
}

func TestWhatARuleMatches(t *testing.T) {
	i := startIssuer(t)
	g := newGate(t, i.options())
	jwt := i.token(map[string]any{
		"roles":                     []any{"reader", "Voice Team", 7},
		"group":                     "Printer Admins",
		"scope":                     "openid cnf.read",
		"scp":                       []string{"cnf.list"},
		"realm_access":              map[string]any{"roles": []string{"voice"}},
		"resource_access":           map[string]any{"cnf.example": map[string]any{"roles": []string{"ops"}}},
		"https://example.com/roles": []string{"helpdesk"},
		"verified":                  true,
		"tenant":                    uint64(12345678901234567890),
		"nothing":                   nil,
	})
	for _, c := range []struct {
		claim, value string
		status       int
	}{
		{"sub", "app", 200},
		{"roles", "reader", 200},
		{"roles", "Voice Team", 200},
		{"group", "Printer Admins", 200},
		{"scope", "cnf.read", 200},
		{"scp", "cnf.list", 200},
		{"realm_access.roles", "voice", 200},
		{"resource_access.cnf.example.roles", "ops", 200},
		{"https://example.com/roles", "helpdesk", 200},
		{"verified", "true", 200},
		{"tenant", "12345678901234567890", 200},

		{"roles", "Reader", 403},
		{"roles", "read", 403},
		{"roles", "Voice", 403},
		{"roles", "voice", 403},
		{"group", "Admins", 403},
		{"scope", "cnf", 403},
		{"realm_access", "roles", 403},
		{"sub.roles", "app", 403},
		{"nothing", "null", 403},
		{"absent", "reader", 403},
	} {
		g.Reload(nil, []auth.Rule{{Claim: c.claim, Value: c.value}}, slog.New(slog.DiscardHandler))
		if _, err := g.Admit(t.Context(), credentials(jwt), "east"); statusOf(err) != c.status {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestRulesAddUpByPairsOfClusterAndType(t *testing.T) {
	i := startIssuer(t)
	g := newGate(t, i.options(
		role("eu-phones", "eu", "Phone", true),
		role("us-users", "us", "User", false),
		role("lines", "", "Line", false),
		role("eu", "eu", "", false),
	))
	// Each want has what a request with no types reads, and the types of which it is an admin.
	for roles, want := range map[string]string{
		"eu-phones us-users":       "eu [Phone] [Phone], us [User] []",
		"eu-phones us-users lines": "eu [Line Phone] [Phone], us [Line User] [], asia [Line] []",
		"eu-phones eu":             "eu [] [Phone]",
	} {
		var got []string
		for _, cluster := range []string{"eu", "us", "asia"} {
			grant, err := g.Admit(t.Context(), credentials(i.withRoles(strings.Fields(roles)...)), cluster)
			if err != nil {
				continue
			}
			read, _ := grant.Narrow(nil)
			var administered []string
			for _, objectType := range []string{"Line", "Phone", "User"} {
				_, err := grant.Narrow([]string{objectType})
				if opened := read == nil || slices.Contains(read, objectType); opened != (err == nil) {
					t.Errorf("%s: %s in %s: got %v", roles, objectType, cluster, err)
				}
				if grant.CheckAdmin([]string{objectType}) == nil {
					administered = append(administered, objectType)
				}
			}
			if grant.CheckAdmin(nil) == nil || grant.IsAdmin() != (administered != nil) {
				t.Errorf("%s is an admin in %s beyond its rule", roles, cluster)
			}
			got = append(got, fmt.Sprint(cluster, " ", read, " ", administered))
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("%s: got %q, want %q", roles, got, want)
		}
	}
}

func TestAReloadEndsJustTheWatchesConcerned(t *testing.T) {
	i := startIssuer(t)
	opts := i.options(role("voice", "", "Phone User", false), role("gone", "", "", false), role("all", "", "", false))
	opts.TokenFile = write(t, filepath.Join(t.TempDir(), "tokens"), "app one\nfree two\n")
	g := newGate(t, opts)
	inBrowser := func(credential option) option {
		r, err := signIn(t, g, request(credential).Header.Get("Authorization"), "")
		if err != nil {
			t.Fatal(err)
		}
		return func(to *http.Request) { to.Header = r.Header }
	}
	watches := []struct {
		name, cluster, types string
		credential           option
		ends                 bool
	}{
		{"a type that stays", "eu", "Phone", i.withRoles("voice"), false},
		{"a type that goes", "eu", "User", i.withRoles("voice"), true},
		{"whatever the rule opened", "eu", "", i.withRoles("voice"), true},
		{"a cluster that goes", "us", "Phone", i.withRoles("voice"), true},
		{"a rule that goes", "eu", "Phone", i.withRoles("gone"), true},
		{"a rule that another makes up for", "eu", "", i.withRoles("gone", "all"), false},
		{"a new rule that makes up for it", "eu", "User", i.withRoles("voice", "new"), false},
		{"a browser's type that stays", "eu", "Phone", inBrowser(i.withRoles("voice")), false},
		{"a browser's type that goes", "eu", "User", inBrowser(i.withRoles("voice")), true},
		{"a token's first limit", "eu", "", bearer("one"), true},
		{"within a token's first limit", "eu", "Line", bearer("one"), false},
		{"a browser's token", "eu", "", inBrowser(bearer("one")), true},
		{"another token", "eu", "", bearer("two"), false},
	}
	// Each is bound twice, since a reload may also come between the admission and the watch.
	var binds []func() context.Context
	var early []context.Context
	for _, w := range watches {
		grant, err := g.Admit(t.Context(), g.Identify(request(w.credential)), w.cluster)
		if err != nil {
			t.Fatal(w.name, err)
		}
		types, _ := grant.Narrow(strings.Fields(w.types))
		bind := func() context.Context { return grant.Bind(t.Context(), types) }
		binds = append(binds, bind)
		early = append(early, bind())
	}

	var log logBuffer
	g.Reload(map[string]auth.Limit{"app": limit("", "Line", false)},
		[]auth.Rule{role("voice", "eu", "Phone", false), role("all", "", "", false), role("new", "", "User", false)}, log.logger())
	for n, w := range watches {
		for _, ctx := range []context.Context{early[n], binds[n]()} {
			if ended := statusOf(context.Cause(ctx)) == 403; ended != w.ends {
				t.Errorf("%s: the watch's end is %v", w.name, context.Cause(ctx))
			}
		}
	}
	log.want(t, "ended_watches=7")
}

func TestNoReloadOpensEverythingByLeavingSomethingOut(t *testing.T) {
	i := startIssuer(t)
	opts := i.options(role("voice", "", "", false))
	opts.TokenFile = write(t, filepath.Join(t.TempDir(), "tokens"), "lines one\nops two\n")
	opts.Limits = map[string]auth.Limit{"lines": limit("", "Line", true), "ops": limit("", "", true)}
	g := newGate(t, opts)

	for range 2 {
		var log logBuffer
		g.Reload(nil, nil, log.logger())
		log.want(t, "the old rules stay", "name=lines")
		want(t, g, 403, i.withRoles("other"))
		want(t, g, 200, i.withRoles("voice"))
		lines := want(t, g, 200, bearer("one"))
		types, _ := lines.Narrow(nil)
		if !slices.Equal(types, []string{"Line"}) || lines.IsAdmin() || want(t, g, 200, bearer("two")).IsAdmin() {
			t.Errorf("the token reads %v, or one is still an admin's", types)
		}
	}
}

func TestAMisspeltLimitAcrossReloads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log logBuffer
		path := write(t, filepath.Join(t.TempDir(), "tokens"), "app1 one\n")
		g := newGate(t, auth.Options{Enabled: true, TokenFile: path, Logger: log.logger()})

		// The limit comes before its token, whose name is near that of one in use.
		limits := map[string]auth.Limit{"app2": limit("west", "", false), "dashbord": limit("west", "", false)}
		g.Reload(limits, nil, log.logger())
		log.want(t, "may be misspelt")
		want(t, g, 200, bearer("one"))

		write(t, path, "app1 one\napp2 two\ndashboard three\n")
		fakeclock.Sleep(1100 * time.Millisecond)
		want(t, g, 200, bearer("one"))
		want(t, g, 403, bearer("two"))
		want(t, g, 401, bearer("three"))

		g.Reload(map[string]auth.Limit{"app2": limits["app2"], "dashboard": limit("east", "", false)}, nil, log.logger())
		want(t, g, 200, bearer("three"))
	})
}
