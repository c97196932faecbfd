//go:build unix

package gateway

import (
	"encoding/pem"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/cnfgw/cnfgw/internal/config"
	"github.com/cnfgw/cnfgw/internal/deliver"
)

// openListed reads a config file in the working folder. Its first destination begins on line 2.
func openListed(t *testing.T, files map[string]string, keys string) ([]*deliver.Destination, error) {
	t.Helper()
	files["c.yaml"] = "destinations:\n  - " + strings.ReplaceAll(keys, "|", "\n    ") + "\n"
	for name, text := range files {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var cfg config.Serve
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	cfg.Bind(flags)
	if err := flags.Parse([]string{"--config", "c.yaml", "--axl-url", "127.0.0.1:1", "--axl-user", "axl"}); err != nil {
		t.Fatal(err)
	}
	if err := cfg.Load(config.Env{"CNFGW_AXL_PASSWORD": "password", "BAD": "hunter2"}); err != nil {
		return nil, err
	}
	destinations, err := OpenDestinations(&cfg, slog.New(slog.DiscardHandler))
	t.Cleanup(func() { CloseDestinations(destinations) })
	return destinations, err
}

func TestAWrongDestinationIsNamedWithItsLineAndNoSecret(t *testing.T) {
	t.Chdir(t.TempDir())
	files := map[string]string{
		"plain":   "hunter2",
		"empty":   "\n",
		"short":   "whsec_hunter22",
		"garbled": "whsec_hunter2!",
		"two":     "https://127.0.0.1/hunter2\nhttps://127.0.0.1/hunter2",
		"headers": "X-Team: voice\nBearer hunter2",
	}
	// A bar begins a new line. The keys after noURL are on line 4, and those after valid on line 5.
	const noURL = "name: a|kind: webhook|"
	const valid = noURL + "url: https://127.0.0.1/hunter2|"
	for keys, want := range map[string]string{
		"kind: webhook":                          "2: name is missing",
		"name: a/b":                              "2: name: must be",
		"name: a":                                "2: kind is missing",
		"name: a|kind: webhok":                   `3: kind: must be one of`,
		valid + "\n  - {name: A, kind: webhook}": `6: name: "A" is already the destination at c.yaml:2`,

		noURL:                                           "2: url is missing",
		noURL + "url: 127.0.0.1/hunter2":                "4: url: must be one URL that begins with https://",
		noURL + "url: ftp://127.0.0.1/hunter2":          "4: url: must be one URL",
		noURL + "url: https://127.0.0.1/hunter2%zz":     "4: url: must be one URL",
		noURL + "url: https://127.0.0.1:99999/hunter2":  "4: url: its port",
		noURL + "url: https://me:hunter2@127.0.0.1/":    "4: url: it holds a password",
		noURL + "url:https://127.0.0.1/hunter2":         " not valid YAML: line 4",
		noURL + "url-file: https://127.0.0.1/hunter2":   "4: url-file: it must name a file",
		noURL + "url-file: missing":                     "4: url-file: read missing",
		noURL + "url-file: empty":                       "4: url-file: empty is empty",
		noURL + "url-file: two":                         "4: url-file: must be one URL",
		noURL + "url-env: BAD":                          "4: url-env: must be one URL",
		noURL + "url-env: https://127.0.0.1/hunter2":    "4: url-env: the variable that it names is empty",
		noURL + "url: http://127.0.0.1/|ca-file: plain": "4: url: ca-file and cert-file need",
		valid + "url-file: plain":                       "5: url-file: it conflicts with url",

		valid + "secret: whsec_hunter2":      `5: unknown key "secret": keep it out of this file`,
		valid + "secret-file: whsec_hunter2": "5: secret-file: it must name a file",
		valid + "secret-file: plain":         "5: secret-file: a secret must be whsec_",
		valid + "secret-file: garbled":       "5: secret-file: a secret must be whsec_",
		valid + "secret-file: short":         "5: secret-file: a secret has 6 bytes",
		valid + "secret-env: BAD":            "5: secret-env: a secret must be whsec_",

		valid + "headers: hunter2":                       "5: headers: expected names and values",
		valid + "headers: {authorization: hunter2}":      "5: headers: keep authorization out of this file",
		valid + "headers: {Webhook-Id: hunter2}":         "5: headers: the gateway sets Webhook-Id itself",
		valid + `headers: {X-Key: "a\nhunter2"}`:         "5: headers: a header must be one line",
		valid + "headers-file: headers":                  "5: headers-file: headers:2: a header must be one line",
		valid + `headers-file: "Authorization: hunter2"`: "5: headers-file: it must name a file",
		valid + "ca-file: plain":                         "5: ca-file: plain holds no PEM or DER certificate",
		valid + "cert-file: plain":                       "2: key-file is missing",
		valid + "cert-file: plain|key-file: plain":       "5: cert-file: tls:",

		valid + "typs: [Phone]":                     `5: unknown key "typs": did you mean "types"?`,
		valid + "types: [Fone]":                     "5: types: ",
		valid + "types: []":                         "5: types: it is empty",
		valid + "actions: [delete]":                 "5: actions: unknown action",
		valid + "names: [SEP1]":                     "5: names: only tracked objects have names",
		valid + "cluster: eu":                       "5: cluster: unknown cluster",
		valid + "view: full":                        "5: view: must be one of",
		valid + "start: now":                        "5: start: must be one of",
		valid + "on-refusal: drop":                  "5: on-refusal: must be one of",
		valid + "batch: 0":                          "5: batch: must be",
		valid + "batch: 1001":                       "5: batch: must be at most 1000",
		valid + "send-initial: true":                "2: types is missing",
		valid + "send-initial: true|types: [Phone]": "5: send-initial: cluster default does not track Phone",
		valid + "send-initial: true|view: raw":      "6: view: send-initial needs",
		valid + "send-initial: true|start: oldest":  "6: start: send-initial starts",
	} {
		_, err := openListed(t, files, keys)
		if !errors.As(err, new(*config.Error)) || !strings.HasPrefix(err.Error(), "c.yaml:"+want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s:\n got %v\nwant c.yaml:%s", keys, err, want)
		}
	}
}

func TestAnAnswerThatEchoesTheRequestShowsNoSecret(t *testing.T) {
	t.Chdir(t.TempDir())
	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		w.WriteHeader(http.StatusUnauthorized)
		_, _ = io.WriteString(w, strings.Join([]string{r.URL.Path, r.URL.Query().Get("key"), r.Header.Get("X-Key"), r.Header.Get("Authorization")}, " "))
	}))
	defer echo.Close()
	files := map[string]string{
		"url":     strings.Replace(echo.URL, "://", "://me:hunter2@", 1) + "/hooks/hunter2?key=hunter2-query",
		"headers": "X-Key: hunter2-header\nX-Version: 1",
	}
	for keys, want := range map[string]string{
		"kind: webhook|headers-file: headers": "HTTP 401 Unauthorized: [secret] [secret] [secret] Basic [secret]",
		"kind: slack":                         "HTTP 401 Unauthorized: [secret] [secret] Basic [secret]",
	} {
		destinations, err := openListed(t, files, "name: a|url-file: url|"+keys)
		if err != nil {
			t.Fatal(err)
		}
		d := destinations[0]
		_, err = d.Sender.Send(t.Context(), updates(1, 1, "Lobby"))
		if err == nil || d.Redact(err.Error()) != want {
			t.Errorf("%s: got %v, want it shown as %q", keys, err, want)
		}
	}
}

func TestACAFileMayBePEMOrDER(t *testing.T) {
	t.Chdir(t.TempDir())
	receiver := httptest.NewTLSServer(http.NotFoundHandler())
	defer receiver.Close()
	der := receiver.Certificate().Raw
	for _, content := range [][]byte{der, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})} {
		wantCheckToPass(t, map[string]string{"ca": string(content)}, "name: a|kind: webhook|ca-file: ca|url: "+receiver.URL)
	}
}
