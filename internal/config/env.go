package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

const envPrefix = "CNFGW_"

// Env is a process's environment variables.
type Env map[string]string

// ParseEnv reads NAME=value pairs, as os.Environ returns them.
func ParseEnv(pairs []string) Env {
	env := Env{}
	for _, pair := range pairs {
		if name, value, _ := strings.Cut(pair, "="); name != "" {
			env[name] = value
		}
	}
	return env
}

func variable(flag string) string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// FromEnv fills each flag that the command line left out from its variable. An
// empty variable counts as unset.
func FromEnv(fs *pflag.FlagSet, env Env) error {
	for _, name := range flagNames(fs) {
		f, value := fs.Lookup(name), strings.TrimRight(env[variable(name)], "\r\n")
		if f.Changed || value == "" || name == "help" {
			continue
		}
		if err := set(fs, f, origin{fromEnv, variable(name)}, value); err != nil {
			return err
		}
	}
	return nil
}

// misspelt describes the variables that are nearly settings. They are no
// error: Kubernetes makes up CNFGW_* variables for a service named cnfgw.
func (env Env) misspelt(fs *pflag.FlagSet, listed []*Cluster) (warnings []string) {
	known := []string{passwordVariable}
	for _, name := range flagNames(fs) {
		known = append(known, variable(name))
	}
	for _, name := range slices.Sorted(maps.Keys(env)) {
		holdsPassword := slices.ContainsFunc(listed, func(c *Cluster) bool { return c.passwordEnv == name })
		if !strings.HasPrefix(name, envPrefix) || holdsPassword || slices.Contains(known, name) {
			continue
		}
		near := slices.MinFunc(known, func(a, b string) int { return distance(name, a) - distance(name, b) })
		// A short name is two letters away from many that are no typo of it.
		if d := distance(name, near); d == 1 || d == 2 && len(name) > len(envPrefix)+4 {
			warnings = append(warnings, fmt.Sprintf("%s is not a setting: did you mean %s?", name, near))
		}
	}
	return warnings
}
