// Package ciscotest lets tests use Cisco's schemas and the recorded requests of
// real SOAP libraries. Neither is in this repository, so a test that needs them
// is skipped unless the environment says where they are.
package ciscotest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Versions are those whose schemas can be had.
var Versions = []string{"11.0", "11.5", "12.0", "12.5", "14.0", "15.0"}

// Dir returns the folder that a variable names, or skips the test.
func Dir(t testing.TB, variable string) string {
	t.Helper()
	dir := os.Getenv(variable)
	if dir == "" {
		t.Skipf("%s is not set", variable)
	}
	return dir
}

// SchemaFile returns the path of a version's AXLAPI.wsdl or AXLSoap.xsd.
func SchemaFile(t testing.TB, version, name string) string {
	t.Helper()
	return filepath.Join(Dir(t, "CNFGW_TEST_SCHEMA_DIR"), version, name)
}

var (
	// payload is a response, or the axlError of a fault.
	payload    = regexp.MustCompile(`(?s)<\w+:(?:\w+Response|axlError)\b.*</\w+:(?:\w+Response|axlError)>`)
	changeUUID = regexp.MustCompile(`(<change [^>]*uuid=")([^"]+)`)
	validates  = regexp.MustCompile(`(?m)^.* validates\n`)
)

// Validate checks SOAP replies against a version's schema with xmllint. It first
// gives each change's uuid the braces that the schema wants and CUCM omits.
func Validate(t testing.TB, version string, replies []string) {
	t.Helper()
	args := []string{"--noout", "--nonet", "--schema", SchemaFile(t, version, "AXLSoap.xsd")}
	if _, err := exec.LookPath("xmllint"); err != nil {
		t.Skip("xmllint is not installed")
	}
	dir := t.TempDir()
	for i, reply := range replies {
		doc := payload.FindString(reply)
		if doc == "" {
			t.Fatalf("reply %d has no qualified response or axlError: %.700s", i, reply)
		}
		file := filepath.Join(dir, fmt.Sprintf("%d.xml", i))
		if err := os.WriteFile(file, []byte(changeUUID.ReplaceAllString(doc, "${1}{${2}}")), 0o600); err != nil {
			t.Fatal(err)
		}
		args = append(args, file)
	}
	if out, err := exec.CommandContext(t.Context(), "xmllint", args...).CombinedOutput(); err != nil { //nolint:gosec // the arguments are the test's own files
		t.Fatalf("xmllint: %v\n%s", err, validates.ReplaceAll(out, nil))
	}
}

// RecordedTypes are the types of changes 1 to 3 in the queue that a Request's
// answer is for.
var RecordedTypes = []string{"Phone", "User", "Line"}

// Request is a recorded listChange, with its right answer.
type Request struct {
	Name       string
	Head, Body string   // Head is the request line and the headers, as recorded
	IDs        []string // of the changes in the reply
	Fault      string   // part of the fault's text, if the request deserves one
}

// Recorded returns every recorded request, with the given queueId in its body.
func Recorded(t testing.TB, queueID string) []Request {
	t.Helper()
	pattern := filepath.Join(Dir(t, "CNFGW_TEST_AXL_DIR"), "samples", "requests-*.txt")
	files, _ := filepath.Glob(pattern) // a bad pattern finds nothing
	var requests []Request
	for _, file := range files {
		data, err := os.ReadFile(filepath.Clean(file))
		if err != nil {
			t.Fatal(err)
		}
		for i, record := range strings.Split(string(data), "-----\n")[1:] {
			head, body, _ := strings.Cut(strings.TrimSuffix(record, "\n"), "\n\n")
			r := Request{
				Name: fmt.Sprintf("%s, request %d", filepath.Base(file), i+1),
				Head: head, Body: strings.Replace(body, `queueId="q"`, `queueId="`+queueID+`"`, 1),
			}
			switch {
			case strings.Contains(body, ">None<"):
				r.Fault = "None"
			case strings.Contains(body, ">User<"):
				r.IDs = []string{"2"}
			case strings.Contains(body, ">Phone<"): // from 2, so past the only phone
			case strings.Contains(body, ">2<"):
				r.IDs = []string{"2", "3"}
			default:
				r.IDs = []string{"1", "2", "3"}
			}
			requests = append(requests, r)
		}
	}
	if len(requests) == 0 {
		t.Fatalf("no request is recorded in %s", pattern)
	}
	return requests
}
