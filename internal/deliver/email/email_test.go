//go:build unix

package email_test

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"net"
	"net/http"
	"net/mail"
	"net/textproto"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/deliver/email"
	"github.com/cnfgw/cnfgw/internal/deliver/summary"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/testport"
)

const oddName = `<a href="x">Büro</a> =?utf-8?q?=0D=0ABcc:x?=`

var sample = summary.Summary{
	ID: "abc", Cluster: "emea", When: "today", Link: "https://cnfgw.example.com/?cluster=emea",
	Items: []summary.Item{{
		What: "Phone", Name: oddName, Happened: "changed", Count: 1,
		Fields: []summary.Field{{Name: "description", HasOld: true, Old: "<b>Lobby", New: "Front desk"}},
	}},
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// mailpit is a real SMTP server, and a Receiver that logs in there.
type mailpit struct {
	email.Receiver
	t   *testing.T
	api string
}

func listen(t *testing.T) (net.Listener, *net.TCPAddr) {
	listener, err := testport.Listen()
	check(t, err)
	return listener, listener.Addr().(*net.TCPAddr)
}

// startMailpit gives the server a certificate, unless mode allows a login without TLS.
func startMailpit(t *testing.T, mode string, flags ...string) *mailpit {
	program, err := exec.LookPath(cmp.Or(os.Getenv("CNFGW_TEST_MAILPIT"), "mailpit"))
	if err != nil {
		t.Skip("mailpit is not installed, and CNFGW_TEST_MAILPIT does not name it")
	}
	smtpListener, smtpAddress := listen(t)
	apiListener, apiAddress := listen(t)
	m := &mailpit{t: t, api: "http://" + apiAddress.String() + "/api/v1/", Receiver: email.Receiver{
		Host: "127.0.0.1", Port: smtpAddress.Port, User: "cnfgw", Password: "hunter2",
		ImplicitTLS: mode == "--smtp-require-tls",
		From:        &mail.Address{Name: "Gateway", Address: "cnfgw@example.com"},
		To:          []*mail.Address{{Address: "noc@example.com"}, {Address: "voice@example.com"}},
	}}

	dir := t.TempDir()
	write := func(name string, content []byte) string {
		check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
		return filepath.Join(dir, name)
	}
	flags = append(flags, mode, "--smtp", smtpAddress.String(), "--listen", apiAddress.String(), "--database", filepath.Join(dir, "db"),
		"--disable-version-check", "--smtp-disable-rdns", "--smtp-auth-file", write("users", []byte("cnfgw:hunter2\n")))
	if mode != "--smtp-auth-allow-insecure" {
		pair, err := simulator.SelfSignedTLS()
		check(t, err)
		key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
		check(t, err)
		certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})
		flags = append(flags, "--smtp-tls-cert", write("cert", certificate),
			"--smtp-tls-key", write("key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
		m.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
		m.TLS.RootCAs.AppendCertsFromPEM(certificate)
	}

	check(t, errors.Join(smtpListener.Close(), apiListener.Close()))
	server := exec.CommandContext(t.Context(), program, flags...)
	check(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })
	deadline := time.Now().Add(time.Minute)
	for _, address := range []net.Addr{smtpAddress, apiAddress} {
		for {
			conn, err := net.Dial("tcp", address.String())
			if err == nil {
				check(t, conn.Close())
				break
			}
			if time.Now().After(deadline) {
				t.Fatal("mailpit has not started:", err)
			}
			time.Sleep(20 * time.Millisecond)
		}
	}
	return m
}

func (m *mailpit) get(path string, answer any) {
	response, err := http.Get(m.api + path)
	check(m.t, err)
	defer response.Body.Close()
	check(m.t, json.NewDecoder(response.Body).Decode(answer))
}

func (m *mailpit) count() int {
	var list struct{ Total int }
	m.get("messages", &list)
	return list.Total
}

func TestMailpitGetsTheMail(t *testing.T) {
	for _, mode := range []string{"--smtp-require-starttls", "--smtp-require-tls", "--smtp-auth-allow-insecure"} {
		t.Run(mode, func(t *testing.T) {
			m := startMailpit(t, mode)
			finding, err := m.Check(t.Context())
			check(t, err)
			if strings.Contains(finding, "trusted") != (m.TLS != nil) || m.count() != 0 {
				t.Errorf("the check found %q, and sent %d mails", finding, m.count())
			}

			_, err = m.Show(t.Context(), sample)
			check(t, err)
			var got struct {
				MessageID, Subject, Text, HTML string
				To, Bcc                        []mail.Address
			}
			m.get("message/latest", &got)
			isRight := got.MessageID == "cnfgw.abc@example.com" && len(got.To) == 2 && len(got.Bcc) == 0 &&
				got.Subject == `[emea] Phone <a href="x">Büro</a> = ?utf-8?q?=0D=0ABcc:x?= changed` &&
				strings.Contains(got.Text, `description: "<b>Lobby" → "Front desk"`) && strings.Contains(got.Text, sample.Link) &&
				strings.Contains(got.HTML, "&lt;b&gt;Lobby") && strings.Count(got.HTML, "<a ") == 1
			if !isRight {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestAFaultOfTheSettingsSendsNothingAndIsNoRefusal(t *testing.T) {
	withTLS := startMailpit(t, "--smtp-require-starttls", "--smtp-allowed-recipients", "@example.com$")
	plain := startMailpit(t, "--smtp-auth-allow-insecure")
	for _, test := range []struct {
		server *mailpit
		spoil  func(*email.Receiver)
		want   string
	}{
		{withTLS, func(r *email.Receiver) { r.Password = "wrong" }, "535"},
		{withTLS, func(r *email.Receiver) { r.TLS = nil }, "certificate"},
		{withTLS, func(r *email.Receiver) { r.To = []*mail.Address{{Address: "a@example.org"}} }, "550"},
		{plain, func(r *email.Receiver) { r.TLS = withTLS.TLS }, "does not support STARTTLS"},
		// This name reaches the same server, but counts as another machine's.
		{plain, func(r *email.Receiver) { r.Host = "LOCALHOST" }, "does not support STARTTLS"},
	} {
		receiver := test.server.Receiver
		test.spoil(&receiver)
		_, err := receiver.Show(t.Context(), sample)
		if err == nil || !strings.Contains(err.Error(), test.want) || errors.As(err, new(*deliver.RefusedError)) || test.server.count() > 0 {
			t.Errorf("got %v and %d mails, want %q and none", err, test.server.count(), test.want)
		}
	}

	long := sample
	long.Items = slices.Repeat(sample.Items, 160)
	_, err := plain.Show(t.Context(), long)
	check(t, err)
	var got struct{ Text, HTML string }
	plain.get("message/latest", &got)
	if len(got.HTML) > 102_000 || !strings.Contains(got.HTML, "cut short") || !strings.Contains(got.Text, "cut short") {
		t.Errorf("a long mail has %d bytes of HTML, or does not say that it is cut short", len(got.HTML))
	}
}

func TestASilentServerDoesNotHoldUpAStop(t *testing.T) {
	listener, address := listen(t)
	defer listener.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	receiver := email.Receiver{Host: "127.0.0.1", Port: address.Port}
	began := time.Now()
	_, err := receiver.Check(ctx)
	// go-mail's own timeout is a minute.
	if !errors.Is(err, context.DeadlineExceeded) || time.Since(began) >= time.Minute {
		t.Errorf("got %v after %v", err, time.Since(began))
	}
}

// answerDataWith serves one session, and gives a reply to the mail's content.
func answerDataWith(listener net.Listener, reply string) {
	socket, err := listener.Accept()
	if err != nil {
		return
	}
	conn := textproto.NewConn(socket)
	defer conn.Close()
	// A write that fails ends the session at the next read.
	_ = conn.PrintfLine("220 ready")
	for {
		command, err := conn.ReadLine()
		if err != nil {
			return
		}
		if command != "DATA" {
			_ = conn.PrintfLine("250 ok")
			continue
		}
		_ = conn.PrintfLine("354 go on")
		_, _ = conn.ReadDotBytes()
		_ = conn.PrintfLine("%s", reply)
	}
}

func TestOnlyAFinalErrorAboutTheContentIsARefusal(t *testing.T) {
	for reply, isRefusal := range map[string]bool{"554 5.7.1 looks like spam": true, "451 4.3.0 try later": false} {
		listener, address := listen(t)
		t.Cleanup(func() { _ = listener.Close() })
		go answerDataWith(listener, reply)
		receiver := email.Receiver{
			Host: "127.0.0.1",
			Port: address.Port,
			From: &mail.Address{Address: "cnfgw@example.com"},
			To:   []*mail.Address{{Address: "noc@example.com"}},
		}
		_, err := receiver.Show(t.Context(), sample)
		code, _, _ := strings.Cut(reply, " ")
		if err == nil || !strings.Contains(err.Error(), code) || errors.As(err, new(*deliver.RefusedError)) != isRefusal {
			t.Errorf("%s: got %v, want it to be a refusal: %t", reply, err, isRefusal)
		}
	}
}
