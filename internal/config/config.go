// Package config reads settings from flags, then CNFGW_* variables, then a
// YAML file, and remembers where each came from so that errors can say.
//
// A setting is a field and one line in a Bind method. Its variable, its key in
// the file and its errors follow from the flag.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/cnfgw/cnfgw/internal/suggest"
	"github.com/cnfgw/cnfgw/internal/textfile"
)

// Serve is the gateway's settings.
type Serve struct {
	Listen           string
	Hosts            []string
	CORSOrigins      []string
	Store            string
	Retention        time.Duration
	RetentionChanges uint64
	SOAPFirstCall    string
	PassThrough      []string
	MaxWatchers      uint64
	MaxConnections   uint64
	Log              Log
	TLS              TLS
	Auth             Auth

	// PublicURL is where people's browsers reach the gateway, without a final slash. It may be empty.
	PublicURL string

	// AccessLog is a path, "-" for standard output, or empty for no access log.
	AccessLog string

	// Clusters, Destinations and Warnings are filled by Load.
	Clusters     []*Cluster
	Destinations []*Destination
	Warnings     []string

	// Follower follows the config file from the text that Load read. It is nil if there is none.
	Follower *textfile.Follower

	trustedProxies []string

	file    string
	cluster Cluster // This is the default cluster, which the flags describe.
	*settings
}

// Bind defines the settings of the serve command as flags.
func (s *Serve) Bind(fs *pflag.FlagSet) {
	s.bindListener(fs)
	s.cluster.bind(fs)
	s.bindSecurity(fs)
	fs.Var(filePath(&s.file), "config", "YAML file of settings, which can list several clusters")
	fs.Var(storePath(&s.Store, "cnfgw.db"), "store", "SQLite file that holds the changes, or a postgres:// URL that replicas share")
	fs.Var(cucmServices(&s.PassThrough), "pass-through", "CUCM services to pass on besides AXL, with the caller's credentials: any of ris, perfmon and uds")
	fs.Var(duration(&s.Retention, "30d"), "retention", "how long to keep changes; 0 for no limit")
	fs.Var(count(&s.RetentionChanges, "10000000"), "retention-changes", "how many changes to keep for each cluster; 0 for no limit")
}

// bindListener defines the settings that make sense when the caller, as the
// demo does, supplies the cluster and the store.
func (s *Serve) bindListener(fs *pflag.FlagSet) {
	s.settings = newSettings(fs)
	fs.Var(address(&s.Listen, "127.0.0.1:8080"), "listen", "address for gRPC, REST and SOAP; port 0 picks a free one")
	fs.Var(hostNames(&s.Hosts), "host", "name that clients use for the gateway, beside loopback ones; repeatable")
	fs.Var(webAddress(&s.PublicURL), "public-url", "where browsers reach the gateway, for links in chat and email, such as https://cnfgw.example.com")
	fs.Var(origins(&s.CORSOrigins), "cors-origin", "origin whose pages may call REST, Connect and gRPC-Web, such as https://app.example.com; repeatable")
	fs.Var(networks(&s.trustedProxies), "trusted-proxy", "address or network of a proxy whose X-Forwarded-For or PROXY header is believed; repeatable")
	fs.Var(choice(&s.SOAPFirstCall, "auto", "all", "baseline"), "soap-first-call", "what a first listChange returns: auto, all or baseline")
	fs.Var(limit(&s.MaxWatchers, "20000"), "max-watchers", "most open watches and long polls")
	fs.Var(limit(&s.MaxConnections, "25000"), "max-connections", "most connections from clients")
	fs.Var(choice(&s.Log.Level, "info", "debug", "warn", "error"), "log-level", "debug, info, warn or error")
	fs.Var(choice(&s.Log.Format, "text", "json"), "log-format", "text or json")
	fs.Var(filePath(&s.AccessLog), "access-log", "append a JSON line for each request to this file; - is standard output")
}

// Load reads the config file into the settings that flags and FromEnv left
// unset, and works out the clusters.
func (s *Serve) Load(env Env) error {
	var listed []*Cluster
	if s.file != "" {
		var err error
		listed, err = s.readFile()
		if err != nil {
			return err
		}
	}
	s.cluster.Name = DefaultCluster
	s.cluster.settings = s.settings
	s.Warnings = append(s.Warnings, env.misspelt(s.flags, s.secretVariables(listed))...)

	switch {
	case s.cluster.URL != "":
		s.Clusters = []*Cluster{&s.cluster}
	case len(listed) == 0:
		return s.Invalid("axl-url", fmt.Errorf("name CUCM's publisher with it, or with %s, or list clusters in a --config file; `cnfgw demo` needs no CUCM", variable("axl-url")))
	default:
		name := s.firstSet("axl-")
		if name != "" {
			return s.Invalid(name, errors.New("it is for the default cluster, which has no axl-url; a listed cluster takes its own axl-* keys"))
		}
	}
	for _, c := range listed {
		c.inherit(&s.cluster)
	}
	s.Clusters = append(s.Clusters, listed...)
	for _, c := range s.Clusters {
		if err := c.complete(env); err != nil {
			return err
		}
	}
	return cmp.Or(checkDistinct(s.Clusters), s.checkSecurity(), s.checkTokens(s.Auth.Tokens), s.checkOIDCRules(s.Auth.OIDCRules), s.completeDestinations(env))
}

// secretVariables returns the variables that the config file names.
func (s *Serve) secretVariables(listed []*Cluster) (names []string) {
	for _, c := range listed {
		names = append(names, c.passwordEnv)
	}
	for _, d := range s.Destinations {
		for _, secret := range d.secrets() {
			names = append(names, secret.variable)
		}
	}
	return names
}

// checkClusterName returns an error that suggests the nearest name, unless a cluster has this one.
func (s *Serve) checkClusterName(name string) error {
	var clusters []string
	for _, c := range s.Clusters {
		clusters = append(clusters, c.Name)
	}
	if slices.Contains(clusters, name) {
		return nil
	}
	hint := cmp.Or(suggest.Hint(name, clusters), ": the clusters are "+strings.Join(clusters, ", "))
	return fmt.Errorf("unknown cluster %.63q%s", name, hint)
}

// Log says how to write logs.
type Log struct {
	Level  string
	Format string
}

// Logger returns a logger that writes to w.
func (l Log) Logger(w io.Writer) *slog.Logger {
	levels := map[string]slog.Level{
		"debug": slog.LevelDebug,
		"info":  slog.LevelInfo,
		"warn":  slog.LevelWarn,
		"error": slog.LevelError,
	}
	opts := &slog.HandlerOptions{Level: levels[l.Level]}
	if l.Format == "json" {
		return slog.New(slog.NewJSONHandler(w, opts))
	}
	return slog.New(slog.NewTextHandler(w, opts))
}
