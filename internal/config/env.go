package config

import (
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/cnfgw/cnfgw/internal/suggest"
)

const envPrefix = "CNFGW_"

// Env is a process's environment variables.
type Env map[string]string

// ParseEnv reads NAME=value pairs, as os.Environ returns them.
func ParseEnv(pairs []string) Env {
	env := Env{}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		if name != "" {
			env[name] = value
		}
	}
	return env
}

// Value returns a variable's value without the line end that a file of variables may leave,
// as one that was saved on Windows does.
func (env Env) Value(name string) string {
	return strings.TrimRight(env[name], "\r\n")
}

// variable returns the name of a flag's environment variable.
func variable(flag string) string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// FromEnv fills each flag that the command line left out from its variable. An
// empty variable counts as unset.
func FromEnv(fs *pflag.FlagSet, env Env) error {
	for _, name := range flagNames(fs) {
		f := fs.Lookup(name)
		value := env.Value(variable(name))
		if f.Changed || value == "" || name == "help" {
			continue
		}
		if err := set(fs, f, origin{fromEnv, variable(name)}, value); err != nil {
			return err
		}
	}
	return nil
}

// foreignVariables have the prefix but are not settings of serve. They belong to the
// client commands, except PORT, which Kubernetes sets for a service named cnfgw.
var foreignVariables = []string{"SERVER", "TOKEN", "BEARER_FILE", "USER", "PASSWORD", "PASSWORD_FILE", "CA_FILE", "FINGERPRINT", "CLUSTER", "PORT"}

// misspelt describes the variables that are nearly settings. They are no
// error, since they may be meant for another command or program.
func (env Env) misspelt(fs *pflag.FlagSet, secretVariables []string) (warnings []string) {
	known := []string{strings.TrimPrefix(passwordVariable, envPrefix)}
	for _, name := range flagNames(fs) {
		known = append(known, strings.TrimPrefix(variable(name), envPrefix))
	}
	for _, name := range slices.Sorted(maps.Keys(env)) {
		// Names are compared without the prefix, which would make them all look alike.
		short, ours := strings.CutPrefix(name, envPrefix)
		if !ours || slices.Contains(secretVariables, name) || slices.Contains(foreignVariables, short) || slices.Contains(known, short) {
			continue
		}
		hint := suggest.Hint(short, known)
		if hint != "" {
			// The prefix goes back in after the opening quote of the suggested name.
			warnings = append(warnings, name+" is not a setting"+strings.Replace(hint, `"`, `"`+envPrefix, 1))
		}
	}
	return warnings
}
