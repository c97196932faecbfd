package config

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/cnfgw/cnfgw/internal/textfile"
)

// DefaultCluster names the cluster that flags describe.
const DefaultCluster = "default"

const passwordVariable = "CNFGW_AXL_PASSWORD"

// Cluster is the settings for one CUCM. URL, Version and Fingerprint are as the
// user typed them. The caller parses them, and reports a fault through Invalid.
type Cluster struct {
	Name         string
	Hosts        []string
	URL          string
	User         string
	Version      string
	CAFile       string
	Fingerprint  string
	Insecure     bool
	LegacyTLS    bool
	PollInterval time.Duration
	// Track holds the types and groups to keep a copy of, as typed.
	Track           []string
	FetchRate       float64
	RecheckInterval time.Duration
	// Password returns the password as it is now.
	Password func() (string, error)

	passwordFile string
	passwordEnv  string
	*settings
}

// bind defines the settings that every cluster has.
func (c *Cluster) bind(fs *pflag.FlagSet) {
	fs.Var(text(&c.URL, "url", ""), "axl-url", "CUCM's publisher: cucm, cucm:8443 or https://cucm:8443/axl/")
	fs.Var(text(&c.User, "name", ""), "axl-user", "CUCM account with the AXL role")
	fs.Var(filePath(&c.passwordFile), "axl-password-file", "file that holds the account's password; or set "+passwordVariable)
	fs.Var(text(&c.Version, "version", "auto"), "axl-version", "AXL schema version, such as 15.0")
	fs.Var(filePath(&c.CAFile), "axl-ca-file", "PEM file of certificates to trust in place of the system's")
	fs.Var(text(&c.Fingerprint, "sha256", ""), "axl-fingerprint", "trust only the certificate with this SHA-256 fingerprint")
	fs.VarPF(boolean(&c.Insecure), "axl-insecure", "", "trust any certificate").NoOptDefVal = "true"
	fs.VarPF(boolean(&c.LegacyTLS), "axl-legacy-tls", "", "allow TLS 1.0 and 1.1 and old ciphers toward CUCM").NoOptDefVal = "true"
	fs.Var(interval(&c.PollInterval, "2s"), "poll-interval", "how often to ask CUCM for changes")
	fs.Var(phrases(&c.Track, "type"), "track", "types of object to keep a copy of, such as Phone,User,Line, or the groups all and dialplan; see 'cnfgw types'")
	fs.Var(perSecond(&c.FetchRate, "5"), "fetch-rate", "most get and list calls a second that the gateway itself sends to CUCM")
	fs.Var(duration(&c.RecheckInterval, "7d"), "recheck-interval", "how often to fetch every tracked object again; 0 for never")
}

// newListedCluster returns a cluster with the keys of an item of `clusters:`.
func newListedCluster(place string) *Cluster {
	fs := pflag.NewFlagSet("", pflag.ContinueOnError)
	c := &Cluster{settings: newSettings(fs)}
	c.place = place
	c.bind(fs)
	fs.Var(clusterName(&c.Name), "name", "")
	fs.Var(hostNames(&c.Hosts), "hosts", "")
	fs.Var(text(&c.passwordEnv, "name", ""), "axl-password-env", "")
	return c
}

// inherit fills what a listed cluster leaves unset from the top-level settings.
// A password, or a way to trust a certificate, is never inherited.
func (c *Cluster) inherit(from *Cluster) {
	isUnset := func(name string) bool { return c.origin(name).source == unset }
	if isUnset("poll-interval") {
		c.PollInterval = from.PollInterval
	}
	if isUnset("track") {
		c.Track = from.Track
	}
	if isUnset("fetch-rate") {
		c.FetchRate = from.FetchRate
	}
	if isUnset("recheck-interval") {
		c.RecheckInterval = from.RecheckInterval
	}
}

// complete checks that no required setting is missing, and finds the password.
func (c *Cluster) complete(env Env) error {
	switch {
	case c.Name == "":
		return c.Invalid("name", errors.New("every cluster needs one"))
	case c.URL == "":
		return c.Invalid("axl-url", errors.New("name CUCM's publisher"))
	case c.User == "":
		return c.Invalid("axl-user", errors.New("name a CUCM account with the AXL role"))
	case strings.Contains(c.User, ":"):
		return c.Invalid("axl-user", errors.New("a user name cannot hold a colon; the password is a setting of its own"))
	}
	if err := c.checkTrust(); err != nil {
		return err
	}
	return c.findPassword(env)
}

// checkTrust refuses two ways to trust a certificate, since one would be ignored.
func (c *Cluster) checkTrust() error {
	const reason = "it conflicts with %s: choose one way to trust CUCM's certificate"
	switch {
	case c.CAFile != "" && c.Fingerprint != "":
		return c.Invalid("axl-fingerprint", fmt.Errorf(reason, c.describe("axl-ca-file")))
	case c.Insecure && c.CAFile != "":
		return c.Invalid("axl-insecure", fmt.Errorf(reason, c.describe("axl-ca-file")))
	case c.Insecure && c.Fingerprint != "":
		return c.Invalid("axl-insecure", fmt.Errorf(reason, c.describe("axl-fingerprint")))
	}
	return nil
}

// findPassword sets c.Password. The order is the usual one: a file named by a flag,
// then the variable, then a file named in the config file.
func (c *Cluster) findPassword(env Env) error {
	listed := c.place != ""
	name := passwordVariable
	if listed {
		// A listed cluster never falls back on the default cluster's variable, so
		// that one cluster's password is never tried on another.
		name = c.passwordEnv
	}
	password := env.Value(name)
	fileSource := c.origin("axl-password-file").source

	switch {
	case c.passwordFile != "" && c.passwordEnv != "":
		return c.Invalid("axl-password-file", fmt.Errorf("it conflicts with %s: keep one", c.describe("axl-password-env")))
	case c.passwordFile != "" && password != "" && fileSource == fromEnv:
		return c.Invalid("axl-password-file", fmt.Errorf("it conflicts with %s: keep one", passwordVariable))
	case c.passwordFile != "" && (password == "" || fileSource == fromFlag):
		return c.usePasswordFile()
	case password != "":
		c.Password = func() (string, error) { return password, nil }
		return nil
	case c.passwordEnv != "":
		// The error does not quote the setting, since people put the password itself there.
		return c.Invalid("axl-password-env", errors.New("the variable that it names is empty or not set"))
	case listed:
		return c.Invalid("axl-password-file", errors.New("give it, or name a variable with axl-password-env"))
	}
	return c.Invalid("axl-password-file", fmt.Errorf("give it, or put the password in %s", passwordVariable))
}

func (c *Cluster) usePasswordFile() error {
	password, err := textfile.ReadLine(c.passwordFile)
	if err != nil {
		return c.Invalid("axl-password-file", err)
	}
	c.Password = func() (string, error) { return textfile.ReadLine(c.passwordFile) }
	info, err := os.Stat(c.passwordFile)
	if err == nil && !info.Mode().IsRegular() {
		// A pipe, as from <(command), can be read only once.
		c.Password = func() (string, error) { return password, nil }
	}
	return nil
}

// checkDistinct refuses two clusters that share a name or a host.
func checkDistinct(clusters []*Cluster) error {
	names := map[string]*Cluster{}
	hosts := map[string]*Cluster{}
	for _, c := range clusters {
		name := strings.ToLower(c.Name)
		if first, taken := names[name]; taken {
			return c.Invalid("name", fmt.Errorf("%q is already the cluster of %s", c.Name, first.describe("axl-url")))
		}
		names[name] = c
		for _, host := range c.Hosts {
			first, taken := hosts[host]
			if taken && first != c {
				return c.Invalid("hosts", fmt.Errorf("%q already leads to cluster %s", host, first.Name))
			}
			hosts[host] = c
		}
	}
	return nil
}
