package config

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/cnfgw/cnfgw/internal/suggest"
	"github.com/cnfgw/cnfgw/internal/textfile"
)

// commandLineOnly are the flags that cannot be set in the file.
var commandLineOnly = []string{"config", "help"}

var errNotAList = errors.New(`must be a list, with items that begin "- name: "`)

// file is the path of a config file.
type file string

// section reads the value of a key that no flag can hold, such as a list of clusters.
type section func(value *yaml.Node) error

// readFile fills the unset settings from the config file, and returns the clusters
// that the file lists.
func (s *Serve) readFile() (listed []*Cluster, err error) {
	text, err := textfile.Read(s.file)
	if err != nil {
		return nil, s.Invalid("config", err)
	}
	s.Follower = textfile.NewFollower(s.file, text)
	return s.readText(text)
}

// readText is readFile, given the file's text.
func (s *Serve) readText(text string) (listed []*Cluster, err error) {
	f := file(s.file)
	root, err := f.parse(plainSpaces(text))
	if err != nil || root == nil {
		return nil, err
	}
	err = f.fill(s.flags, root, map[string]section{
		"clusters": func(value *yaml.Node) (err error) {
			listed, err = f.clusters(value)
			return err
		},
		"destinations": func(value *yaml.Node) (err error) {
			s.Destinations, err = f.destinations(value)
			return err
		},
		"oidc-rules": func(value *yaml.Node) (err error) {
			s.Auth.OIDCRules, err = f.oidcRules(value)
			return err
		},
		"tokens": func(value *yaml.Node) (err error) {
			s.Auth.Tokens, err = f.tokens(value)
			if err == nil && s.Auth.Tokens == nil {
				s.Warnings = append(s.Warnings, f.at(value)+": tokens is empty, so every token in the token file may read everything")
			}
			return err
		},
	})
	return listed, err
}

// parse returns nil for a file with no settings.
func (f file) parse(text string) (*yaml.Node, error) {
	var root *yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for {
		var doc yaml.Node
		err := decoder.Decode(&doc)
		switch {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil && strings.Contains(err.Error(), "unknown anchor"):
			// The parser quotes the name, which may be a secret that begins with *.
			return nil, &Error{string(f), errors.New("a value begins with * but names no anchor: put it in quotes")}
		case err != nil:
			return nil, &Error{string(f), fmt.Errorf("not valid YAML: %s", syntaxFault(text, err))}
		case len(doc.Content) == 0 || isNull(doc.Content[0]):
			// An empty document is skipped.
		case root != nil:
			return nil, &Error{f.at(&doc), errors.New("a second YAML document begins here: remove the ---")}
		default:
			root = doc.Content[0]
		}
	}
}

// layout matches the space that only lays a file out: in a blank line, in an
// indent, after a key or a comma, and before a comment or a line's end.
var layout = regexp.MustCompile(`(?m)^[\p{Zs}\t]+$|^\p{Zs}*(-\p{Zs}+)?|[:,]\p{Zs}+|\p{Zs}+(#|$)`)

var anySpace = regexp.MustCompile(`[\p{Zs}\t]`)

// plainSpaces undoes the non-breaking spaces that come with text pasted from a
// web page or a mail, which YAML takes for letters.
func plainSpaces(text string) string {
	return layout.ReplaceAllStringFunc(text, func(s string) string { return anySpace.ReplaceAllString(s, " ") })
}

// commonMistakes are those for which the parser's error does not name the cause,
// and often not the line either.
var commonMistakes = []struct {
	line *regexp.Regexp
	hint string
}{
	{regexp.MustCompile(`^ *\t\s*[^#\s]`), "it is indented with a tab: use spaces"},
	{regexp.MustCompile("^ *```"), "it is a Markdown fence: remove it"},
	{regexp.MustCompile(`[\x00-\x08\x0b-\x1f\x7f]`), "it has a control character: retype it"},
	{regexp.MustCompile(`^ *[\w-]+ *=`), `write "name: value", with a colon`},
	{regexp.MustCompile(`^ *[a-z_-]+:/?[^\s/]`), "a colon needs a space after it"},
}

// syntaxFault describes why text is not valid YAML.
func syntaxFault(text string, err error) string {
	for i, line := range strings.Split(text, "\n") {
		for _, mistake := range commonMistakes {
			if mistake.line.MatchString(line) {
				return fmt.Sprintf("line %d: %s", i+1, mistake.hint)
			}
		}
	}
	return strings.TrimPrefix(err.Error(), "yaml: ")
}

// checkPasted refuses a value that is not what it seems on screen, because it has
// curly quotes or invisible characters. In a user name, they would cause a failed login.
func checkPasted(value string) error {
	if strings.IndexAny(value, "“”‘’„«") == 0 {
		return errors.New("it is in curly quotes, which YAML takes for part of the value: use straight ones")
	}
	return textfile.CheckVisible(value)
}

func (f file) clusters(list *yaml.Node) (clusters []*Cluster, err error) {
	if list.Kind != yaml.SequenceNode {
		return nil, &Error{f.at(list) + ": clusters", errNotAList}
	}
	for _, item := range list.Content {
		c := newListedCluster(f.at(item))
		if err := f.fill(c.flags, resolve(item), nil); err != nil {
			return nil, err
		}
		clusters = append(clusters, c)
	}
	return clusters, nil
}

// fill sets the flags that are still unset from a mapping's keys.
func (f file) fill(fs *pflag.FlagSet, mapping *yaml.Node, sections map[string]section) error {
	if mapping.Kind != yaml.MappingNode {
		return &Error{f.at(mapping), errors.New(`expected settings, as in "name: value"`)}
	}
	keys := slices.DeleteFunc(flagNames(fs), func(name string) bool { return slices.Contains(commandLineOnly, name) })
	for name := range sections {
		keys = append(keys, name)
	}
	lines := map[string]int{} // This holds the line of each key that was read.
	for pair := range slices.Chunk(mapping.Content, 2) {
		key := pair[0]
		value := resolve(pair[1])
		name := strings.ReplaceAll(key.Value, "_", "-")
		where := f.at(key) + ": " + key.Value
		var err error
		switch {
		case !slices.Contains(keys, name):
			err = &Error{f.at(key), unknownKey(key.Value, name, keys)}
		case lines[name] != 0:
			err = &Error{where, fmt.Errorf("already set on line %d", lines[name])}
		case isNull(value):
			// A key without a value leaves the setting unset.
		case sections[name] != nil:
			err = sections[name](value)
		case !fs.Changed(name):
			err = f.set(fs, fs.Lookup(name), where, value)
		}
		if err != nil {
			return err
		}
		lines[name] = key.Line
	}
	return nil
}

func (f file) set(fs *pflag.FlagSet, flag *pflag.Flag, where string, value *yaml.Node) error {
	items := []*yaml.Node{value}
	_, repeatable := flag.Value.(*list)
	if repeatable && value.Kind == yaml.SequenceNode {
		items = value.Content
	}
	var values []string
	for _, item := range items {
		item = resolve(item)
		if item.Kind != yaml.ScalarNode {
			return &Error{where, errors.New("expected a plain value; put it in quotes if it has brackets or a colon")}
		}
		text := strings.TrimSpace(item.Value)
		if err := checkPasted(text); err != nil {
			return &Error{where, err}
		}
		if flag.Value.Type() == pathType && isRelativePath(text) {
			text = filepath.Join(filepath.Dir(string(f)), text)
		}
		values = append(values, text)
	}
	return set(fs, flag, origin{fromFile, where}, values...)
}

// at returns the file and line of a node.
func (f file) at(n *yaml.Node) string { return fmt.Sprintf("%s:%d", f, n.Line) }

func unknownKey(typed, name string, keys []string) error {
	inCluster := slices.Contains(keys, "axl-password-env")
	hint := suggest.Hint(name, keys)
	switch {
	case isPassword(name) && inCluster:
		return fmt.Errorf("unknown key %q: keep the password out of this file, with axl-password-file or axl-password-env", typed)
	case isPassword(name), name == "axl-password-env":
		return fmt.Errorf("unknown key %q: the default cluster's password comes from axl-password-file or %s", typed, passwordVariable)
	case name == "<<":
		return errors.New("merge keys are not read: repeat the settings")
	case strings.Contains(typed, ":"):
		// This is "key:value". It is not quoted, since the value may be a secret.
		return errors.New("a colon needs a space after it")
	case hint != "":
		return fmt.Errorf("unknown key %.60q%s", typed, hint)
	}
	slices.Sort(keys)
	return fmt.Errorf("unknown key %.60q: the keys here are %s", typed, strings.Join(keys, ", "))
}

func isRelativePath(text string) bool {
	return text != "" && text != memoryStore && text != standardOutput && !strings.Contains(text, "://") && !filepath.IsAbs(text)
}

func isNull(n *yaml.Node) bool { return n.Tag == "!!null" }

// resolve follows a YAML alias to the node that it stands for.
func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}
