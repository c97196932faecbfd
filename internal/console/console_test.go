package console_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/console"
)

func ask(t *testing.T, method, url, etag string) (status int, header http.Header, body string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("If-None-Match", etag)
	reply, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	data, err := io.ReadAll(reply.Body)
	if err != nil {
		t.Fatal(err)
	}
	return reply.StatusCode, reply.Header, string(data)
}

func TestEveryFileIsServedUnderThePolicyAndRevalidated(t *testing.T) {
	server := httptest.NewServer(console.Handler())
	defer server.Close()
	files, err := os.ReadDir("assets")
	if err != nil {
		t.Fatal(err)
	}
	otherETag := ""
	for _, file := range files {
		url := server.URL + strings.Replace("/console/"+file.Name(), "/console/index.html", "/", 1)
		want, err := os.ReadFile("assets/" + file.Name())
		if err != nil {
			t.Fatal(err)
		}
		status, header, body := ask(t, http.MethodGet, url, otherETag)
		if status != http.StatusOK || body != string(want) || header.Get("Content-Type") == "" {
			t.Errorf("%s: got HTTP %d, %d bytes of %q", url, status, len(body), header.Get("Content-Type"))
		}
		if policy := header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s: the policy is %q", url, policy)
		}
		otherETag = header.Get("ETag")
		if status, _, _ := ask(t, http.MethodGet, url, otherETag); status != http.StatusNotModified {
			t.Errorf("%s with its own ETag: got HTTP %d", url, status)
		}
	}
}

func TestOtherRequestsAreRefused(t *testing.T) {
	server := httptest.NewServer(console.Handler())
	defer server.Close()
	for request, want := range map[string]int{"GET /console/": 404, "GET /console/none.js": 404, "GET /main.js": 404, "POST /": 405} {
		method, path, _ := strings.Cut(request, " ")
		if status, _, _ := ask(t, method, server.URL+path, ""); status != want {
			t.Errorf("%s: got HTTP %d, want %d", request, status, want)
		}
	}
}
