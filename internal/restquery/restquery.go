// Package restquery turns a URL's query, as people type it, into the one spelling
// that grpc-gateway takes. It refuses the parameters that grpc-gateway would ignore.
package restquery

import (
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cnfgw/cnfgw/internal/suggest"
)

// Parser reads the queries of one kind of request.
type Parser struct {
	// fields are keyed by suggest.Fold of their names.
	fields map[string]protoreflect.FieldDescriptor
	names  []string
}

// NewParser returns a parser for the fields of request, other than those that its
// route has in the path.
func NewParser(request proto.Message, inPath ...string) *Parser {
	p := &Parser{fields: map[string]protoreflect.FieldDescriptor{}}
	fields := request.ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		if slices.Contains(inPath, field.TextName()) {
			continue
		}
		p.fields[suggest.Fold(field.TextName())] = field
		p.names = append(p.names, field.TextName())
	}
	return p
}

// Parse returns the query in grpc-gateway's spelling, or an INVALID_ARGUMENT status.
func (p *Parser) Parse(rawQuery string) (url.Values, error) {
	typed, err := url.ParseQuery(rawQuery)
	if err != nil {
		return nil, invalid("the query is malformed: %v", err)
	}

	// Only a map's entries need this second parse, and few requests have any.
	asWritten := sync.OnceValue(func() url.Values { return keepingPlus(rawQuery) })

	form := url.Values{}
	for _, key := range slices.Sorted(maps.Keys(typed)) {
		name, mapKey := splitKey(key)
		field, known := p.fields[suggest.Fold(name)]
		switch {
		case !known, mapKey != "" && !field.IsMap():
			err = p.unknown(key)
		case field.IsMap():
			err = setMapEntry(form, field, mapKey, withLeadingPlus(typed[key], asWritten()[key]))
		default:
			err = addValues(form, field, typed[key])
		}
		if err != nil {
			return nil, err
		}
	}
	return form, nil
}

// splitKey takes a map's entry as keys[a] or keys.a, and a list as types or as
// types[], which is how JavaScript libraries write one.
func splitKey(key string) (name, mapKey string) {
	dotted := strings.Replace(strings.TrimSuffix(key, "]"), "[", ".", 1)
	name, mapKey, _ = strings.Cut(dotted, ".")
	return name, mapKey
}

var isWord = regexp.MustCompile(`^\w{1,64}$`)

func setMapEntry(form url.Values, field protoreflect.FieldDescriptor, mapKey string, typed []string) error {
	name := field.TextName()
	if !isWord.MatchString(mapKey) || len(typed) != 1 || !utf8.ValidString(typed[0]) {
		return invalid("write each of %s once, as %[1]s[field]=value", name)
	}
	form.Set(name+"["+mapKey+"]", typed[0])
	return nil
}

func addValues(form url.Values, field protoreflect.FieldDescriptor, typed []string) error {
	name := field.TextName()
	if field.IsList() {
		joined := strings.Join(typed, ",")
		// An object's name may have commas. So names=, asks for such a name, and must not
		// be split into empty values, which would leave the filter unset and match everything.
		onlyCommas := strings.Trim(joined, ", ") == "" && strings.Contains(strings.Join(typed, ""), ",")
		if name == "names" && onlyCommas {
			form.Add(name, ",")
			return nil
		}
		typed = strings.Split(joined, ",")
	}
	for _, text := range typed {
		text = strings.TrimSpace(text)
		// Forms send an empty value for a field that is not given. A bare flag is true.
		if text == "" && field.Kind() != protoreflect.BoolKind {
			continue
		}
		value, err := canonical(field, text)
		if err != nil {
			return invalid("%s: %.64q %v", name, text, err)
		}
		form.Add(name, value)
	}
	if !field.IsList() && len(form[name]) > 1 {
		return invalid("%s is given more than once", name)
	}
	return nil
}

func (p *Parser) unknown(key string) error {
	hint := suggest.Hint(key, p.names)
	if hint == "" {
		hint = ": the parameters are " + strings.Join(p.names, ", ")
	}
	return invalid("unknown parameter %.64q%s", key, hint)
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}
