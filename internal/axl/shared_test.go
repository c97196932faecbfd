package axl

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// evidence reads a file of what Cisco documents and real CUCMs were seen to send.
func evidence(t *testing.T, name string) []byte {
	t.Helper()
	dir := os.Getenv("CNFGW_TEST_AXL_DIR")
	if dir == "" {
		t.Skip("CNFGW_TEST_AXL_DIR is not set: Cisco's material is not part of the project")
	}
	data, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestTypeTableMatchesTheSchemas(t *testing.T) {
	rows := strings.Split(strings.TrimSpace(string(evidence(t, "object-types.tsv"))), "\n")[1:]
	if got := len(TypeNames()); got != len(rows) {
		t.Errorf("%d types, want %d", got, len(rows))
	}
	for _, row := range rows {
		cells := strings.Split(row, "\t")
		list := func(i int) []string {
			if cells[i] == "-" {
				return nil
			}
			return strings.Split(cells[i], ",")
		}
		want := []any{cells[0], cells[1], cells[2] == "yes", cells[3] == "yes", list(4), list(5), list(6)}
		ours, _ := LookupType(cells[0])
		if got := []any{ours.Name, ours.Since, ours.Get, ours.List, ours.Keys, ours.Criteria, ours.Repeated}; !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestRealReplies(t *testing.T) {
	for name, want := range map[string]struct {
		code   int
		prefix string
	}{"fault-not-found.xml": {5007, "Item not valid"}, "fault-negative-code.xml": {-239, "Could not insert"}} {
		_, err := parsePage(evidence(t, "samples/"+name))
		if f, ok := errors.AsType[*Fault](err); !ok || f.Code != want.code || !strings.HasPrefix(f.Message, want.prefix) {
			t.Errorf("%s: got %v, want fault %v", name, err, want)
		}
	}
	for _, name := range []string{"getPhone", "getLbmHubGroup"} {
		if err := (&reply{body: evidence(t, "samples/"+name+".xml")}).parser().readEnvelope(name+"Response", (*parser).skip); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	page := evidence(t, "samples/http-599.html")
	if got, want := offeredVersions(page), []string{"12.0", "12.5", "14.0", "15.0"}; !slices.Equal(got, want) {
		t.Errorf("599 page offers %v, want %v", got, want)
	}
	if _, err := parsePage(page); !errors.Is(err, ErrNotXML) {
		t.Errorf("599 page as a reply: got %v, want ErrNotXML", err)
	}
}

func TestGuideReply(t *testing.T) {
	_, section, _ := strings.Cut(string(evidence(t, "cisco-cnf-guide.txt")), "## Sample Subsequent Response")
	page, err := parsePage(regexp.MustCompile(`(?s)<soapenv:Envelope.*?</soapenv:Envelope>`).Find([]byte(section)))
	if err != nil {
		t.Fatal(err)
	}
	if page.QueueID[0] != '0' || page.First != 10001 || page.Last != 20000 || page.Next != 20001 || len(page.Changes) != 4 {
		t.Fatalf("got %+v", page)
	}
	if c := page.Changes[3]; c.ID != 10004 || c.Type != "Phone" || c.DoGet || len(c.Tags) != 3 {
		t.Errorf("last change is %+v", c)
	}
}
