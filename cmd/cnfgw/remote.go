package main

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/cnfgw/cnfgw/client"
	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/cli"
	"github.com/cnfgw/cnfgw/internal/config"
	"github.com/cnfgw/cnfgw/internal/textfile"
)

const clientPasswordVariable = "CNFGW_PASSWORD"

// remoteFlags holds the flags of the commands that read from a running gateway.
// None may have the name of a flag of serve, since the two would share a variable.
type remoteFlags struct {
	env            config.Env
	server         string
	cluster        string
	token          string
	bearerFile     string
	user           string
	passwordFile   string
	caFile         string
	fingerprint    string
	allowCleartext bool
	format         cli.Format
}

func bindRemote(cmd *cobra.Command, env config.Env) *remoteFlags {
	r := &remoteFlags{env: env}
	fs := cmd.Flags()
	fs.SortFlags = false // The help then lists a command's own flags first.
	fs.BoolVar(&r.format.JSON, "json", false, "print JSON lines, in the shape that REST has")
	fs.BoolVar(&r.format.Wide, "wide", false, "shorten nothing, and leave out no tag")
	fs.StringVar(&r.server, "server", "http://127.0.0.1:8080", "the gateway's `url`")
	fs.StringVar(&r.cluster, "cluster", "", "the cluster's `name`, if the gateway has several")
	fs.StringVar(&r.token, "token", "", "bearer `token`; other users can see a flag, so prefer CNFGW_TOKEN")
	fs.StringVar(&r.bearerFile, "bearer-file", "", "`file` that holds a bearer token, read again for each call")
	fs.StringVar(&r.user, "user", "", "`name` of a CUCM account with the AXL role")
	fs.StringVar(&r.passwordFile, "password-file", "", "`file` that holds the account's password; or set "+clientPasswordVariable)
	fs.StringVar(&r.caFile, "ca-file", "", "PEM or DER `file` of certificates to trust in place of the system's")
	fs.StringVar(&r.fingerprint, "fingerprint", "", "trust only the certificate with this `sha256` fingerprint")
	fs.BoolVar(&r.allowCleartext, "allow-cleartext", false, "send the credential to an http:// address beyond loopback")
	completeWords(cmd, nil, "server", "cluster", "token", "user", "fingerprint")
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		switch err.Error() {
		case "unknown flag: --token-file":
			return errors.New("--token-file is serve's list of tokens: give a file that holds one token with --bearer-file")
		case "unknown flag: --password":
			return errors.New("unknown flag --password: other users could read it; use --password-file or " + clientPasswordVariable)
		}
		return config.FlagError(cmd.Flags(), err)
	})
	return r
}

// run does a command's work, and gives its failure an exit code.
func (r *remoteFlags) run(cmd *cobra.Command, work func(context.Context, *cli.Session) error) error {
	opts := client.Options{AllowCleartext: r.allowCleartext}
	if err := r.setCredentials(&opts); err != nil {
		return err
	}
	if err := r.setTrust(&opts); err != nil {
		return err
	}
	c, err := client.New(r.server, opts)
	if errors.Is(err, client.ErrCleartext) {
		return badFlag("server", "%v, or pass --allow-cleartext", err)
	}
	if err != nil {
		return &cli.Error{Code: cli.ExitUsage, Text: err.Error()}
	}
	defer c.Close()

	// Dying of SIGPIPE would make `cnfgw changes | head` a failure under pipefail.
	signal.Ignore(syscall.SIGPIPE)
	ctx := cmd.Context()
	out := cli.NewOutput(cmd.OutOrStdout(), cmd.ErrOrStderr(), r.env, r.format)
	err = work(ctx, &cli.Session{Client: c, Cluster: r.cluster, Output: out})
	if err != nil && ctx.Err() != nil {
		return &cli.Error{Code: cli.ExitInterrupted, Text: "interrupted"}
	}
	return cli.Explain(err, r.server)
}

// keepOne leaves at most one of some mutually exclusive settings set. The keys of
// settings are the names of their variables. A flag outranks the variables of the
// other settings, as it does its own.
func (r *remoteFlags) keepOne(settings map[string]*string, flagNames string) error {
	var fromFlags, fromVariables []*string
	for variable, value := range settings {
		if *value == "" {
			continue
		}
		if *value == r.env.Value(variable) {
			fromVariables = append(fromVariables, value)
		} else {
			fromFlags = append(fromFlags, value)
		}
	}
	if len(fromFlags) == 1 {
		for _, value := range fromVariables {
			*value = ""
		}
		return nil
	}
	if len(fromFlags) > 1 || len(fromVariables) > 1 {
		return &cli.Error{Code: cli.ExitUsage, Text: "give only one of " + flagNames + ", as flags or as CNFGW_* variables"}
	}
	return nil
}

// setCredentials puts the token or the account into opts.
func (r *remoteFlags) setCredentials(opts *client.Options) error {
	exclusive := map[string]*string{
		"CNFGW_TOKEN":       &r.token,
		"CNFGW_BEARER_FILE": &r.bearerFile,
		"CNFGW_USER":        &r.user,
	}
	if err := r.keepOne(exclusive, "--token, --bearer-file and --user"); err != nil {
		return err
	}
	switch {
	case r.bearerFile != "":
		return r.setTokenFromFile(opts)
	case r.user != "":
		return r.setAccount(opts)
	}
	opts.Token = r.token
	return nil
}

func (r *remoteFlags) setTokenFromFile(opts *client.Options) error {
	token, err := textfile.ReadLine(r.bearerFile)
	if err != nil {
		return badFlag("bearer-file", "%w", err)
	}
	// A regular file is read again for each call, but a pipe can be read only once.
	info, err := os.Stat(r.bearerFile)
	if err == nil && info.Mode().IsRegular() {
		opts.TokenSource = func(context.Context) (string, error) { return textfile.ReadLine(r.bearerFile) }
	} else {
		opts.Token = token
	}
	return nil
}

func (r *remoteFlags) setAccount(opts *client.Options) error {
	opts.User = r.user
	if r.passwordFile != "" {
		password, err := textfile.ReadLine(r.passwordFile)
		if err != nil {
			return badFlag("password-file", "%w", err)
		}
		opts.Password = password
		return nil
	}
	opts.Password = r.env.Value(clientPasswordVariable)
	if opts.Password == "" {
		return badFlag("user", "needs a password: give --password-file, or set %s", clientPasswordVariable)
	}
	return nil
}

// setTrust puts into opts which certificate the gateway may show.
func (r *remoteFlags) setTrust(opts *client.Options) error {
	exclusive := map[string]*string{
		"CNFGW_CA_FILE":     &r.caFile,
		"CNFGW_FINGERPRINT": &r.fingerprint,
	}
	if err := r.keepOne(exclusive, "--ca-file and --fingerprint"); err != nil {
		return err
	}
	var err error
	switch {
	case r.caFile != "":
		opts.TLS, err = trustCAFile(r.caFile)
	case r.fingerprint != "":
		opts.TLS, err = trustFingerprint(r.fingerprint)
	}
	return err
}

func trustCAFile(path string) (*tls.Config, error) {
	roots, err := textfile.ReadRoots(path)
	if err != nil {
		return nil, badFlag("ca-file", "%w", err)
	}
	return &tls.Config{RootCAs: roots}, nil
}

func trustFingerprint(fingerprint string) (*tls.Config, error) {
	pin, err := axl.ParseFingerprint(fingerprint)
	if err != nil {
		return nil, badFlag("fingerprint", "%w", err)
	}
	return &tls.Config{
		// The fingerprint takes the place of the checks of issuer, name and date.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			leaf := state.PeerCertificates[0]
			if sha256.Sum256(leaf.Raw) != pin {
				return fmt.Errorf("its certificate does not match --fingerprint: it has %s", axl.Fingerprint(leaf))
			}
			return nil
		},
	}, nil
}
