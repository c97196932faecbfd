package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/cnfgw/cnfgw/internal/suggest"
)

// Error is a fault in the settings, which no retry will mend.
type Error struct {
	// Where names the setting and where it came from.
	Where string
	Err   error
}

func (e *Error) Error() string { return e.Where + ": " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// source is the kind of place that a value came from.
type source string

const (
	unset    source = ""
	fromFlag source = "flag"
	fromEnv  source = "env"
	fromFile source = "file"
)

// origin is where a setting's value came from.
type origin struct {
	source source
	where  string // "--listen", "CNFGW_LISTEN" or "cnfgw.yaml:3: listen"
}

// originKey is the annotation in which a flag carries its origin.
const originKey = "cnfgw-origin"

func originOf(f *pflag.Flag) origin {
	if a := f.Annotations[originKey]; a != nil {
		return origin{source(a[0]), a[1]}
	}
	if f.Changed {
		return origin{fromFlag, "--" + f.Name}
	}
	return origin{}
}

// set gives a flag values that come from elsewhere than the command line.
func set(fs *pflag.FlagSet, f *pflag.Flag, from origin, values ...string) error {
	for _, v := range values {
		if err := f.Value.Set(v); err != nil {
			return &Error{from.where, err}
		}
	}
	f.Changed = true
	return fs.SetAnnotation(f.Name, originKey, []string{string(from.source), from.where})
}

// settings are a command's flags, or the keys of one item of a list.
type settings struct {
	flags *pflag.FlagSet
	place string // For an item of a list, this is its file and line.
}

func newSettings(fs *pflag.FlagSet) *settings { return &settings{flags: fs} }

// Invalid returns err as the fault of the named setting.
func (s *settings) Invalid(name string, err error) error {
	if s == nil {
		// The settings were filled by code, as the demo's cluster is.
		return fmt.Errorf("%s: %w", name, err)
	}
	if s.flags.Lookup(name) == nil {
		// The command lacks this setting, as the demo lacks --store.
		return &Error{s.place + ": " + name, err}
	}
	if !s.has(name) {
		return &Error{s.describe(name) + " is missing", err}
	}
	return &Error{s.describe(name), err}
}

func (s *settings) origin(name string) origin { return originOf(s.flags.Lookup(name)) }

// has reports whether the named setting has a value, which may be its default.
func (s *settings) has(name string) bool { return s.flags.Lookup(name).Value.String() != "" }

// describe names a setting as the user gave it, or else as they would give it.
func (s *settings) describe(name string) string {
	o := s.origin(name)
	switch {
	case o.source != unset:
		return o.where
	case s.place != "":
		return s.place + ": " + name
	}
	return "--" + name
}

// firstSet returns the first setting with the prefix that is not at its default.
func (s *settings) firstSet(prefix string) (name string) {
	s.flags.VisitAll(func(f *pflag.Flag) {
		if name == "" && strings.HasPrefix(f.Name, prefix) && !isDefault(f) {
			name = f.Name
		}
	})
	return name
}

func isDefault(f *pflag.Flag) bool {
	// A switch is compared by value, since "off" and "no" also spell its default.
	if v, ok := f.Value.(*value[bool]); ok {
		return !*v.target
	}
	return f.Value.String() == f.DefValue
}

func flagNames(fs *pflag.FlagSet) (names []string) {
	fs.VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	return names
}

// FlagError rewrites an error from parsing fs. It suggests the nearest name,
// and leaves out what followed an unknown one, which may be a secret.
func FlagError(fs *pflag.FlagSet, err error) error {
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		return &Error{"--" + invalid.GetFlag().Name, invalid.Unwrap()}
	}
	if _, ok := errors.AsType[*pflag.InvalidSyntaxError](err); ok {
		return errors.New("a flag is malformed: write --name or --name=value")
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	name := unknown.GetSpecifiedName()
	letters := unknown.GetSpecifiedShortnames()
	if letters != "" {
		// With one dash, a long name is read as a row of one-letter flags.
		long, _, _ := strings.Cut(letters, "=")
		if fs.Lookup(long) != nil {
			return fmt.Errorf("unknown flag -%s: write --%[1]s", long)
		}
		return fmt.Errorf("unknown flag -%s: flags begin with two dashes", name)
	}
	if isPassword(name) && fs.Lookup("axl-password-file") != nil {
		return fmt.Errorf("unknown flag --%s: other users could read it; use --axl-password-file or %s", name, passwordVariable)
	}
	var flags []string
	fs.VisitAll(func(f *pflag.Flag) { flags = append(flags, "--"+f.Name) })
	return fmt.Errorf("unknown flag --%s%s", name, suggest.Hint(name, flags))
}

func isPassword(name string) bool { return name == "axl-password" || name == "password" }
