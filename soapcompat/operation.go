package soapcompat

import (
	"encoding/xml"
	"errors"
	"regexp"
	"strings"

	"github.com/cnfgw/cnfgw/internal/axl"
)

var (
	operationName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]*$`)
	errFound      = errors.New("the operation is found")
)

// otherOperation reports whether the start of a request plainly holds an
// operation other than listChange. All else is parseRequest's to answer or to
// refuse. What is wrong inside another operation is for CUCM to judge.
func otherOperation(prefix []byte) (to call, ok bool) {
	decoder, _, err := axl.NewDecoder(prefix) // a prefix may end within a character
	if err != nil {
		return to, false
	}
	d := &document{decoder: decoder}
	err = d.children("the request", func(e xml.StartElement) error {
		if err := readEnvelope(d, e, func(e xml.StartElement) error {
			to = callOf(e)
			return errFound
		}); err != nil {
			return err
		}
		return errors.New("the Envelope holds no operation")
	})
	if !errors.Is(err, errFound) || !operationName.MatchString(to.operation) || isListChange(to.operation) {
		return to, false
	}
	return to, true
}

// holdsListChange finds the element anywhere: in a header, a wrapper, or a
// second Body.
func holdsListChange(prefix []byte) bool {
	decoder, _, err := axl.NewDecoder(prefix)
	for err == nil {
		var token xml.Token
		token, err = decoder.RawToken()
		if e, ok := token.(xml.StartElement); ok && isListChange(e.Name.Local) {
			return true
		}
	}
	return false
}

func isListChange(name string) bool { return strings.EqualFold(name, "listChange") }

// isRead is false for whatever may change CUCM, unknown operations included.
func isRead(operation string) bool {
	return strings.HasPrefix(operation, "get") || strings.HasPrefix(operation, "list") || strings.HasPrefix(operation, "executeSQLQuery")
}
