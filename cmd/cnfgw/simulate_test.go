package main

import (
	"bufio"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/config"
)

// startSimulateCommand returns the AXL URL and all that the command printed.
func startSimulateCommand(t *testing.T, env config.Env, args ...string) (url, banner string) {
	t.Helper()
	reader, writer := io.Pipe()
	cmd := newSimulateCommand(env)
	cmd.SetArgs(append([]string{"--listen", "127.0.0.1:0", "--phones", "3"}, args...))
	cmd.SetOut(writer)
	done := make(chan error, 1)
	go func() {
		done <- cmd.ExecuteContext(t.Context())
		_ = writer.Close()
	}()
	t.Cleanup(func() {
		_ = reader.Close()
		if err := <-done; err != nil {
			t.Errorf("simulate: %v", err)
		}
	})
	var lines []string
	for scanner := bufio.NewScanner(reader); scanner.Scan(); {
		if lines = append(lines, scanner.Text()); strings.Contains(scanner.Text(), "cnfgw serve") {
			break
		}
	}
	banner = strings.Join(lines, "\n")
	first, _, _ := strings.Cut(banner, "\n")
	url, ok := strings.CutPrefix(first, "simulated CUCM listening on ")
	if !ok {
		t.Fatalf("printed %q", banner)
	}
	return url, banner
}

// sendPrintedListChange sends the envelope of the banner's curl line.
func sendPrintedListChange(t *testing.T, config *tls.Config, url, banner, user, password string) (string, *tls.ConnectionState) {
	t.Helper()
	envelope := regexp.MustCompile(`<s:Envelope.*Envelope>`).FindString(banner)
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader(envelope))
	if err != nil {
		t.Fatal(err)
	}
	req.SetBasicAuth(user, password)
	client := http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}
	resp, err := client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	body, err := io.ReadAll(resp.Body)
	_ = resp.Body.Close()
	if err != nil || resp.StatusCode != http.StatusOK {
		t.Fatalf("status %d, %v: %s", resp.StatusCode, err, body)
	}
	return string(body), resp.TLS
}

func TestSimulateServesTheCertificateItPrints(t *testing.T) {
	file := filepath.Join(t.TempDir(), "cucm.pem")
	url, banner := startSimulateCommand(t, nil, "--cert-out", file, "--backlog", "9", "--queue-size", "5", "--page-size", "2", "--release", "14")
	data, err := os.ReadFile(file)
	roots := x509.NewCertPool()
	if err != nil || !roots.AppendCertsFromPEM(data) {
		t.Fatalf("read certificate: %v", err)
	}
	body, state := sendPrintedListChange(t, &tls.Config{RootCAs: roots}, url, banner, "axl", "cisco")
	if want := "<firstChangeId>5</firstChangeId><lastChangeId>9</lastChangeId><nextStartChangeId>7<"; !strings.Contains(body, want) {
		t.Errorf("got %s, want %s", body, want)
	}
	if want := fmt.Sprintf("fingerprint %X\n", sha256.Sum256(state.PeerCertificates[0].Raw)); !strings.Contains(strings.ReplaceAll(banner, ":", ""), want) {
		t.Errorf("printed %s, want %s", banner, want)
	}
}

func TestSimulateKeepsAChosenPasswordToItself(t *testing.T) {
	env := config.Env{"CNFGW_AXL_PASSWORD": "from-env\r"}
	file := filepath.Join(t.TempDir(), "password")
	if err := os.WriteFile(file, []byte("\ufefffrom-file\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for password, flag := range map[string]string{"from-env": "", "from-file": file} {
		url, banner := startSimulateCommand(t, env, "--tls=false", "--read-only-user", "reader", "--first-call", "baseline", "--backlog", "2", "--axl-password-file", flag)
		if strings.Contains(banner, password) {
			t.Errorf("printed the password: %s", banner)
		}
		if body, _ := sendPrintedListChange(t, nil, url, banner, "reader", password); strings.Contains(body, "<change ") {
			t.Errorf("a baseline first call had changes: %s", body)
		}
	}
}

func TestSimulateNamesABadFlag(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "no", "file")
	for flag, value := range map[string]string{
		"first-call": "some", "activity": "NaN", "phones": "-1", "page-size": "0", "release": "13", "user": "a:b",
		"listen": "127.0.0.1", "axl-password-file": missing, "cert-out": missing,
	} {
		cmd := newSimulateCommand(nil)
		cmd.SetArgs([]string{"--listen=127.0.0.1:0", "--phones=0", "--" + flag + "=" + value})
		cmd.SetOut(io.Discard)
		cmd.SetErr(io.Discard)
		ctx, cancel := context.WithCancel(t.Context())
		cancel() // so that a wrongly accepted flag ends the run at once
		if err := cmd.ExecuteContext(ctx); err == nil || !strings.Contains(err.Error(), flag) {
			t.Errorf("--%s=%s gave %v", flag, value, err)
		}
	}
}
