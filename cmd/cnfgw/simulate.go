package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/cnfgw/cnfgw/internal/config"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/textfile"
)

// simulation is the settings of `cnfgw simulate`.
type simulation struct {
	env          config.Env
	options      simulator.Options
	listen       string
	tls          bool
	certOut      string
	firstCall    string
	activity     float64
	backlog      int
	user         string
	readOnlyUser string
	passwordFile string
}

func newSimulateCommand(env config.Env) *cobra.Command {
	s := simulation{env: env}
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Run a simulated CUCM with a made-up office",
		Long: "Run a simulated CUCM publisher: AXL at /axl/, and controls under /sim/.\n\n" +
			"The password is CNFGW_AXL_PASSWORD or --axl-password-file, or else \"" + simulator.DefaultPassword + "\".",
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return s.run(cmd.Context(), cmd.OutOrStdout()) },
	}
	f := cmd.Flags()
	f.StringVar(&s.listen, "listen", "127.0.0.1:8443", "address to listen on; port 0 picks a free one")
	f.BoolVar(&s.tls, "tls", true, "serve HTTPS with a new self-signed certificate")
	f.StringVar(&s.certOut, "cert-out", "", "write the certificate to this PEM `file`")
	f.StringVar(&s.options.Release, "release", simulator.DefaultRelease, "CUCM release, from 10.0 to 15.0")
	f.StringVar(&s.firstCall, "first-call", "all", "what a first listChange returns: all, or baseline (queueInfo alone)")
	f.BoolVar(&s.options.OmitEmptyIDs, "omit-empty-ids", false, "leave the change ids out of an empty queue's queueInfo")
	f.IntVar(&s.options.Phones, "phones", 200, "phones in the office, each with a line and a user")
	f.Uint64Var(&s.options.Seed, "seed", 1, "seed of the office and its activity")
	f.Float64Var(&s.activity, "activity", 0, "changes that the office makes a second")
	f.IntVar(&s.backlog, "backlog", 0, "changes waiting at the start")
	f.IntVar(&s.options.QueueSize, "queue-size", simulator.DefaultQueueSize, "changes that the cache holds")
	f.IntVar(&s.options.PageSize, "page-size", simulator.DefaultPageSize, "changes in one reply")
	f.StringVar(&s.user, "user", simulator.DefaultUser, "name of the read-write account")
	f.StringVar(&s.readOnlyUser, "read-only-user", "", "name of a read-only account with the same password")
	f.StringVar(&s.passwordFile, "axl-password-file", "", "`file` that holds the password")
	f.IntVar(&s.options.MaxSessions, "max-sessions", simulator.DefaultMaxSessions, "open sessions, beyond which a login gets 503")
	f.IntVar(&s.options.ExpiredCookieStatus, "expired-cookie-status", http.StatusNotFound, "answer to an expired session cookie: 404 or 401")
	f.IntVar(&s.options.WritesPerMinute, "writes-per-minute", 0, "writes beyond which AXL answers 503; 0 is no limit")
	f.DurationVar(&s.options.ReplyTime, "reply-time", 0, "how long each SOAP call takes, such as 150ms")
	return cmd
}

func (s *simulation) check() error {
	ranges := []struct {
		name             string
		got, least, most int
	}{
		{"phones", s.options.Phones, 0, 1_000_000},
		{"backlog", s.backlog, 0, 10_000_000},
		{"queue-size", s.options.QueueSize, 1, 10_000_000},
		{"page-size", s.options.PageSize, 1, 10_000_000},
		{"max-sessions", s.options.MaxSessions, 1, 10_000_000},
		{"writes-per-minute", s.options.WritesPerMinute, 0, math.MaxInt32},
	}
	for _, flag := range ranges {
		if flag.got < flag.least || flag.got > flag.most {
			return badFlag(flag.name, "must be from %d to %d, not %d", flag.least, flag.most, flag.got)
		}
	}
	switch {
	case s.firstCall != "all" && s.firstCall != "baseline":
		return badFlag("first-call", "must be all or baseline, not %q", s.firstCall)
	case s.activity < 0 || math.IsNaN(s.activity) || math.IsInf(s.activity, 0):
		return badFlag("activity", "must be 0 or more changes a second, not %v", s.activity)
	case s.options.ReplyTime < 0:
		return badFlag("reply-time", "must not be negative, as %v is", s.options.ReplyTime)
	case s.certOut != "" && !s.tls:
		return badFlag("cert-out", "needs --tls")
	}
	return nil
}

func (s *simulation) password() (string, error) {
	if s.passwordFile == "" {
		return cmp.Or(s.env.Value("CNFGW_AXL_PASSWORD"), simulator.DefaultPassword), nil
	}
	password, err := textfile.ReadLine(s.passwordFile)
	if err != nil {
		return "", badFlag("axl-password-file", "%w", err)
	}
	return password, nil
}

func (s *simulation) run(ctx context.Context, out io.Writer) error {
	if err := s.check(); err != nil {
		return err
	}
	password, err := s.password()
	if err != nil {
		return err
	}
	s.options.Baseline = s.firstCall == "baseline"
	s.options.Accounts = []simulator.Account{{User: s.user, Password: password}}
	if s.readOnlyUser != "" {
		s.options.Accounts = append(s.options.Accounts, simulator.Account{User: s.readOnlyUser, Password: password, Role: simulator.RoleReadOnly})
	}
	sim, err := simulator.New(s.options)
	if err != nil {
		return err
	}
	sim.Burst(s.backlog)

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", s.listen)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	defer func() { _ = listener.Close() }()
	address := s.address(listener)
	var fingerprint string
	if s.tls {
		cert, err := s.certificate(address)
		if err != nil {
			return err
		}
		// No protocols are offered, so clients speak HTTP/1.1, as they do to CUCM.
		listener = tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{cert}, MinVersion: tls.VersionTLS12})
		fingerprint = simulator.Fingerprint(cert)
	}
	banner := s.banner(address, fingerprint, sim.Release(), password == simulator.DefaultPassword)
	if _, err := io.WriteString(out, banner); err != nil {
		return err
	}
	return s.serve(ctx, sim, listener)
}

func (s *simulation) serve(ctx context.Context, sim *simulator.Simulator, listener net.Listener) error {
	server := &http.Server{
		Handler:           sim,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       time.Minute,
		IdleTimeout:       5 * time.Minute,
		ErrorLog:          slog.NewLogLogger(slog.Default().Handler(), slog.LevelWarn),
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	group.Go(func() error {
		sim.RunOffice(ctx, s.activity)
		return server.Close()
	})
	return group.Wait()
}

// address is where a client on this machine reaches the listener.
func (s *simulation) address(listener net.Listener) string {
	host, port, _ := net.SplitHostPort(listener.Addr().String())
	if net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port)
}

func (s *simulation) certificate(address string) (tls.Certificate, error) {
	hosts := []string{"localhost", "127.0.0.1", "::1"}
	bound, _, _ := net.SplitHostPort(address)
	given, _, _ := net.SplitHostPort(s.listen)
	machine, _ := os.Hostname() // If this fails, the certificate has only the other names.
	for _, host := range []string{bound, given, machine} {
		isASCII := !strings.ContainsFunc(host, func(r rune) bool { return r > '~' })
		if host != "" && isASCII {
			hosts = append(hosts, host)
		}
	}
	cert, err := simulator.SelfSignedTLS(hosts...)
	if err != nil || s.certOut == "" {
		return cert, err
	}
	block := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]})
	if err := os.WriteFile(s.certOut, block, 0o644); err != nil {
		return cert, fmt.Errorf("--cert-out: %w", err)
	}
	return cert, nil
}

// banner returns the address and some commands to try. It shows the password only
// when that is the published default.
func (s *simulation) banner(address, fingerprint, version string, defaultPassword bool) string {
	base := "http://" + address
	curl := "curl -s"
	if s.tls {
		base = "https://" + address
		curl = "curl -sk"
	}
	login := singleQuote(s.user)
	serve := fmt.Sprintf("cnfgw serve --axl-url '%s/axl/' --axl-user %s", base, singleQuote(s.user))
	switch {
	case defaultPassword:
		login += ":" + simulator.DefaultPassword
		serve = "CNFGW_AXL_PASSWORD=" + simulator.DefaultPassword + " " + serve
	case s.passwordFile != "":
		serve += " --axl-password-file " + singleQuote(s.passwordFile)
	}
	if s.tls {
		serve += " --axl-fingerprint " + fingerprint
	}
	envelope := `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>` +
		`<a:listChange xmlns:a="http://www.cisco.com/AXL/API/` + version + `"/></s:Body></s:Envelope>`

	var b strings.Builder
	fmt.Fprintf(&b, "simulated CUCM listening on %s/axl/\n", base)
	if s.tls {
		fmt.Fprintf(&b, "certificate SHA-256 fingerprint %s\n", fingerprint)
	}
	fmt.Fprintf(&b, "\nMake five changes in the made-up office:\n  %s -X POST '%s/sim/burst?count=5'\n", curl, base)
	fmt.Fprintf(&b, "Call listChange:\n  %s -u %s -H 'Content-Type: text/xml' -d '%s' '%s/axl/'\n", curl, login, envelope, base)
	fmt.Fprintf(&b, "Put the gateway in front:\n  %s\n", serve)
	return b.String()
}

// singleQuote makes text one word for a POSIX shell.
func singleQuote(text string) string {
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
