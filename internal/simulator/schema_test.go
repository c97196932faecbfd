package simulator_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

func dirFromEnv(t *testing.T, name string) string {
	t.Helper()
	dir := os.Getenv(name)
	if dir == "" {
		t.Skipf("%s is not set", name)
	}
	return dir
}

func TestRecordedRequestsAreUnderstood(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(dirFromEnv(t, "CNFGW_TEST_AXL_DIR"), "samples", "requests-*.txt"))
	check(t, err)
	equal(t, len(files) > 0, true)
	c := start(t, simulator.Options{})
	c.emit("Phone", "User", "Line")
	for _, file := range files {
		data, err := os.ReadFile(file)
		check(t, err)
		for _, recorded := range strings.Split(string(data), "-----")[1:] {
			_, body, _ := strings.Cut(recorded, "<?xml")
			r := c.do(http.MethodPost, "/axl/", "<?xml"+strings.Replace(body, `"q"`, `"`+c.Queue().ID+`"`, 1), admin)
			want := "1|2|3"
			switch {
			case strings.Contains(body, ">None<"):
				contains(t, c.content(r, http.StatusInternalServerError).texts("faultstring"), "None")
				continue
			case strings.Contains(body, ">User<"):
				want = "2"
			case strings.Contains(body, ">Phone<"):
				want = ""
			case strings.Contains(body, ">2<"):
				want = "2|3"
			}
			equal(t, c.content(r, http.StatusOK).texts("changes/change/id"), want)
		}
	}
}

// sampleReplies has a get and a list, with every field, of every object.
func (c *cucm) sampleReplies() []string {
	runOffice(c.t, c.Simulator, 10, 10*time.Second)
	replies := []string{
		c.call(`listChange sequence="1"`, "").body, c.call("listChange", c.from(c.Queue().Last+1)).body,
		c.call("listChange", c.from(0)).body, c.call("getCCMVersion", "").body,
		c.call("addPhone", "<phone>"+phoneName+"</phone>").body, c.call("updatePhone", phoneName).body,
		c.call("removeFacInfo", "<uuid>"+c.ok("addFacInfo", "<facInfo><name>x</name></facInfo>").texts("return")+"</uuid>").body,
	}
	for kind, key := range keyFields {
		criteria := "<searchCriteria><" + key + ">%</" + key + "></searchCriteria>"
		var tags strings.Builder
		for _, row := range c.ok("list"+kind, criteria+"<returnedTags/>").all("return")[0].Children {
			r := c.call("get"+kind, "<uuid>"+row.Attrs[0].Value+"</uuid>")
			replies = append(replies, r.body)
			for _, field := range c.content(r, http.StatusOK).all("return")[0].Children[0].Children {
				tags.WriteString("<" + field.XMLName.Local + "/>")
			}
		}
		replies = append(replies, c.call("list"+kind, criteria+"<returnedTags>"+tags.String()+"</returnedTags>").body)
	}
	return replies
}

func TestRepliesValidateAgainstCiscosSchema(t *testing.T) {
	schemas := dirFromEnv(t, "CNFGW_TEST_SCHEMA_DIR")
	payload := regexp.MustCompile(`(?s)<ns:.*</ns:\w+>`)
	changeUUID := regexp.MustCompile(`(<change type="\w+" uuid=")([^"]+)`)
	for _, version := range []string{"11.0", "11.5", "12.0", "12.5", "14.0", "15.0"} {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			c := start(t, simulator.Options{Release: version, Phones: 3})
			c.version = version
			dir := t.TempDir()
			args := []string{"--noout", "--nonet", "--schema", filepath.Join(schemas, version, "AXLSoap.xsd")}
			for i, body := range c.sampleReplies() {
				file := filepath.Join(dir, fmt.Sprintf("%d.xml", i))
				check(t, os.WriteFile(file, []byte(changeUUID.ReplaceAllString(payload.FindString(body), "${1}{${2}}")), 0o600))
				args = append(args, file)
			}
			if out, err := exec.CommandContext(t.Context(), "xmllint", args...).CombinedOutput(); err != nil {
				t.Fatalf("xmllint: %v\n%s", err, regexp.MustCompile(`(?m)^.* validates\n`).ReplaceAll(out, nil))
			}
		})
	}
}
