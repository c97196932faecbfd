package auth_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTokenFileIsFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := write(t, filepath.Join(t.TempDir(), "tokens"), "\ufeff# who\r\n kept\t#one # why \r\n\r\ngone two\r\n")
		g := newGate(t, auth.Options{Enabled: true, TokenFile: path})
		kept, gone := want(t, g, 200, bearer("#one")).Bind(t.Context(), nil), want(t, g, 200, bearer("two")).Bind(t.Context(), nil)

		write(t, path, "") // an editor is saving it
		fakeclock.Sleep(600 * time.Millisecond)
		write(t, path, "kept #one\nbroken\nnew three\n")
		fakeclock.Sleep(1100 * time.Millisecond)
		if kept.Err() != nil || statusOf(context.Cause(gone)) != 401 {
			t.Errorf("kept: %v, gone: %v", context.Cause(kept), context.Cause(gone))
		}
		want(t, g, 401, bearer("two"))
		want(t, g, 200, bearer("three"))

		if err := os.Remove(path); err != nil {
			t.Fatal(err)
		}
		<-kept.Done()
		want(t, g, 401, bearer("three"))
	})
}

func TestBadTokenFilesNameTheLineAndNoToken(t *testing.T) {
	for text, wantText := range map[string]string{
		"a one\ns3cret\n":      "tokens:2: a line must be",
		"a s3cret more\n":      "tokens:1: a line must be",
		"a s3cret\nb s3cret\n": "tokens:2: an earlier line",
		"a s3cret\u200b\n":     "plain ASCII",
		"a \"s3cret\"\n":       "no quotes",
		"a: s3cret\n":          "no quotes, colon",
		"a\u200b s3cret\n":     "invisible",
		"dashboard s3cret\n":   `limits "dashbord"`,
	} {
		_, err := auth.New(auth.Options{
			TokenFile: write(t, filepath.Join(t.TempDir(), "tokens"), text),
			Limits:    map[string]auth.Limit{"dashbord": {Types: []string{"Phone"}}},
		})
		if err == nil || !strings.Contains(err.Error(), wantText) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q: got %v, want %q", text, err, wantText)
		}
	}
}

func TestTokenLimits(t *testing.T) {
	g := newGate(t, auth.Options{
		Enabled: true, TokenFile: write(t, filepath.Join(t.TempDir(), "tokens"), "phones one\nwest two\n"),
		Limits: map[string]auth.Limit{"phones": {Types: []string{"Phone", "Line"}}, "west": {Clusters: []string{"west"}}},
	})
	want(t, g, 403, bearer("two"))
	grant := want(t, g, 200, bearer("one"))
	all, _ := grant.Narrow(nil)
	some, _ := grant.Narrow([]string{"Line"})
	if _, err := grant.Narrow([]string{"Line", "User"}); statusOf(err) != 403 || len(all) != 2 || !slices.Equal(some, []string{"Line"}) || grant.SeesSecrets() {
		t.Errorf("Narrow = %v, %v, %v", all, some, err)
	}

	for i := range 10 {
		want(t, g, 401, bearer(fmt.Sprint("guess", i)))
	}
	want(t, g, 429, bearer("another"))
	want(t, g, 401, bearer("guess0"))
	want(t, g, 200, bearer("one"))
}
