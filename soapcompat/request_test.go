package soapcompat_test

import (
	"bufio"
	"bytes"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/cnfgw/cnfgw/queue"
	"github.com/cnfgw/cnfgw/soapcompat"
)

// smallGateway holds a phone, a user and a line, as changes 1 to 3 of queue "q".
func smallGateway(t *testing.T) (*gateway, queueInfo) {
	g := newGateway(t, "", queue.Options{})
	b := batch(queue.NoGap, "q", 1, 2, 3)
	b.Changes[1].Type, b.Changes[2].Type = "User", "Line"
	g.append(t, b)
	return g, queueInfo{1, 3, 4, "q"}
}

func TestClientHabits(t *testing.T) {
	g, info := smallGateway(t)
	const xsiNil = ` xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:nil="true"`
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().
		String(`<?xml version="1.0" encoding="UTF-16"?>` + listChange(from("q", 3)))
	must(t, err)

	for name, tc := range map[string]struct {
		body string
		want []uint64
	}{
		"empty objectList":    {listChange("<objectList/>"), span(1, 3)},
		"empty elements":      {listChange("<startChangeId/><objectList><object/></objectList>"), span(1, 3)},
		"nil elements":        {listChange("<startChangeId queueId='q'" + xsiNil + "/><objectList" + xsiNil + "/>"), span(1, 3)},
		"default namespace":   {envelope(`<listChange xmlns="` + namespace + `15.0"><startChangeId xmlns="" queueId="q">3</startChangeId></listChange>`), span(3, 3)},
		"qualified children":  {listChange(`<ns:startChangeId queueId="q">3</ns:startChangeId>`), span(3, 3)},
		"other order":         {listChange(objects("Phone", "User"), from("q", 2)), span(2, 2)},
		"comments and spaces": {listChange("\n<!--Optional:-->\n<startChangeId queueId='q'>\n +0<![CDATA[3]]> </startChangeId>"), span(3, 3)},
		"spaces in queueId":   {listChange(from(" q ", 3)), span(3, 3)},
		"line ends":           {" \r\n<?xml version='1.0'?>\r\n" + strings.ReplaceAll(listChange(from("q", 3)), "><", ">\r\n\t<") + " \r\n\r\n", span(3, 3)},
		"a header":            {strings.Replace(listChange(), "<s:Header/>", "<s:Header><a><b>c</b></a></s:Header>", 1), span(1, 3)},
		"byte order mark":     {"\ufeff" + listChange(), span(1, 3)},
		"UTF-16":              {utf16, span(3, 3)},
		"ISO-8859-1":          {"<?xml version='1.0' encoding='ISO-8859-1'?><!-- \xe9 -->" + listChange(), span(1, 3)},
	} {
		t.Run(name, func(t *testing.T) { g.post(t, tc.body).wantPage(info, tc.want...) })
	}

	for _, action := range []string{`"CUCM:DB ver=15.0 listChange"`, `CUCM:DB ver=8.5 getPhone`, ``} {
		req := g.request(t, listChange())
		req.Header.Set("SOAPAction", action)
		req.Header.Set("Expect", "100-continue")
		do(t, req).wantPage(info, 1, 2, 3)
	}
}

func TestVersionAndSequence(t *testing.T) {
	g, _ := smallGateway(t)
	call := func(version, sequence, content string) reply {
		return g.post(t, envelope(`<a:listChange xmlns:a="`+namespace+version+`" sequence="`+sequence+`">`+content+`</a:listChange>`))
	}
	for _, version := range []string{"1.0", "10.0", "10.5", "11.0", "11.5", "12.0", "12.5", "14.0", "15.0"} {
		if got := call(version, "", "").response().XMLName.Space; got != namespace+version {
			t.Errorf("a reply to %s is in %s", version, got)
		}
		if got := call(version, "", from("q", 0)).fault().Detail.XMLName.Space; got != namespace+version {
			t.Errorf("a fault to %s is in %s", version, got)
		}
	}
	for _, version := range []string{"9.1", "13.0", "16.0", "15", ""} {
		if r := call(version, "", "").want(599, "text/html"); !bytes.Contains(r.body, []byte("Incorrect axl version")) {
			t.Errorf("version %q got %s", version, r.body)
		}
	}
	for sent, want := range map[string]string{"7": "7", "0": "0", "18446744073709551615": "18446744073709551615", "?": "", "-1": "", "": ""} {
		if got := call("15.0", sent, "").response().Sequence; got != want {
			t.Errorf("sequence %q came back as %q, want %q", sent, got, want)
		}
	}
}

func TestMalformedRequestsNameTheCause(t *testing.T) {
	g, _ := smallGateway(t)
	start := func(text string) string { return listChange(`<startChangeId queueId="q">` + text + `</startChangeId>`) }
	deep := "<s:Header>" + strings.Repeat("<a>", 40) + strings.Repeat("</a>", 40) + "</s:Header>"

	for _, tc := range []struct{ cause, body string }{
		{"is empty", ""},
		{"Expected an XML element", `{"listChange": {}}`},
		{"not well-formed", strings.TrimSuffix(listChange(), "</s:Envelope>")},
		{"not well-formed", listChange("<objectList>")},
		{"not well-formed", listChange(objects("&secret;"))},
		{"characters", listChange(objects("Pho\x01ne"))},
		{"klingon", "<?xml version='1.0' encoding='klingon'?>" + listChange()},
		{"DOCTYPE", `<!DOCTYPE a [<!ENTITY b "c">]>` + listChange()},
		{"must be a SOAP Envelope", "<listChange/>"},
		{"SOAP 1.2", `<Envelope xmlns="http://www.w3.org/2003/05/soap-envelope"><Body/></Envelope>`},
		{"SOAP 1.1 namespace", `<Envelope><Body/></Envelope>`},
		{"after the SOAP Envelope", listChange() + listChange()},
		{"no Body with an operation", envelope("")},
		{"one operation", strings.Replace(listChange(), "</s:Body>", "<second/></s:Body>", 1)},
		{"answers only listChange", envelope(`<ns:getPhone xmlns:ns="` + namespace + `15.0"><name>SEP1</name></ns:getPhone>`)},
		{"must be in the namespace", envelope("<listChange/>")},
		{"zeep", start("None")},
		{"whole number", start("-1")},
		{"whole number", start("")},
		{"whole number", start("18446744073709551616")},
		{`not "<b>"`, start("&lt;b>")},
		{"only text", start("<id>1</id>")},
		{"no queueId", listChange("<startChangeId>1</startChangeId>")},
		{"more than one startChangeId", listChange(from("q", 1), from("q", 2))},
		{`not "startChangeID"`, listChange("<startChangeID queueId='q'>1</startChangeID>")},
		{"in objectList", listChange("<objectList>Phone</objectList>")},
		{`not "Phone"`, listChange("<objectList><Phone/></objectList>")},
		{"deep", strings.Replace(listChange(), "<s:Header/>", deep, 1)},
		{"larger than", listChange(strings.Repeat(" ", 1<<20))},
	} {
		t.Run(tc.cause, func(t *testing.T) {
			code := "soapenv:Client"
			if strings.HasPrefix(tc.cause, "SOAP 1.") {
				code = "soapenv:VersionMismatch"
			}
			// Code 5007 would start a full sync.
			if f := g.post(t, tc.body).fault(); !strings.Contains(f.Message, tc.cause) || f.Code != code || f.Detail.Code != 5003 {
				t.Errorf("got %+v", f)
			}
		})
	}

	req := g.request(t, listChange())
	req.Header.Set("Content-Encoding", "gzip")
	if f := do(t, req).fault(); !strings.Contains(f.Message, "uncompressed") {
		t.Errorf("a compressed request got %+v", f)
	}
	req = g.request(t, "")
	req.Method = http.MethodGet
	if allow := do(t, req).want(http.StatusMethodNotAllowed, "text/html").header.Get("Allow"); allow != http.MethodPost {
		t.Errorf("Allow is %q", allow)
	}
}

func TestRecordedRequests(t *testing.T) {
	dir := os.Getenv("CNFGW_TEST_AXL_DIR")
	if dir == "" {
		t.Skip("CNFGW_TEST_AXL_DIR does not name the recorded requests")
	}
	files, err := filepath.Glob(filepath.Join(dir, "samples", "requests-*.txt"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no recorded requests in %s: %v", dir, err)
	}
	g, info := smallGateway(t)
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			must(t, err)
			records := strings.Split(string(text), "-----\n")[1:]
			if len(records) == 0 {
				t.Fatal("the file holds no request")
			}
			for _, record := range records {
				r := replay(t, g.endpoint, record)
				switch has := func(s string) bool { return strings.Contains(record, s) }; {
				case has(">None<"):
					if f := r.fault(); !strings.Contains(f.Message, "None") {
						t.Errorf("got %+v", f)
					}
				case has(">User<"):
					r.wantPage(info, 2)
				case has(">Phone<"):
					r.wantPage(info)
				case has(">2<"):
					r.wantPage(info, 2, 3)
				default:
					r.wantPage(info, 1, 2, 3)
				}
			}
		})
	}
}

// replay sends a recorded request's own headers and body to e.
func replay(t *testing.T, e endpoint, record string) reply {
	t.Helper()
	target, err := url.Parse(string(e))
	must(t, err)
	conn, err := net.Dial("tcp", target.Host)
	must(t, err)
	defer conn.Close()
	_, rest, _ := strings.Cut(record, "\n")
	_, err = conn.Write([]byte("POST /axl/ HTTP/1.1\r\n" + rest))
	must(t, err)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(t, err)
	return receive(t, resp)
}

func TestClusterChoice(t *testing.T) {
	cluster := func(name string, hosts ...string) soapcompat.Cluster {
		g := newGateway(t, "", queue.Options{})
		g.append(t, batch(queue.NoGap, name, 1))
		return soapcompat.Cluster{Name: name, Hosts: hosts, Log: g.log}
	}
	type clusters = []soapcompat.Cluster
	east, west, fallback := cluster("east", "East.example"), cluster("west", "west.example:8443", "::1"), cluster("default")

	for _, tc := range []struct {
		clusters         clusters
		host, path, want string
	}{
		{clusters{east}, "other", "/axl", "east"},
		{clusters{east, fallback}, "other", "/axl/", "default"},
		{clusters{east, fallback}, "EAST.example.:443", "/axl/", "east"},
		{clusters{east, west}, "west.example", "/axl", "west"},
		{clusters{east, west}, "[::1]:8080", "/axl", "west"},
		{clusters{east, west}, "east.example", "/clusters/west/axl", "west"},
		{clusters{east, west}, "other", "/clusters/east/axl/", "east"},
		{clusters{east, west}, "other", "/axl/", ""},
		{clusters{fallback}, "other", "/clusters/<north>/axl/", ""},
		{clusters{fallback}, "other", "/axl/more", ""},
	} {
		h, err := soapcompat.New(soapcompat.Options{Clusters: tc.clusters, Logger: quiet})
		must(t, err)
		req := serve(t, h).request(t, listChange())
		req.Host, req.URL.Path = tc.host, tc.path
		if r := do(t, req); tc.want != "" {
			r.wantPage(queueInfo{1, 1, 2, tc.want}, 1)
		} else if bytes.Contains(r.want(http.StatusNotFound, "text/html").body, []byte("<north>")) {
			t.Errorf("the caller's text is not escaped: %s", r.body)
		}
	}

	for cause, opts := range map[string]soapcompat.Options{
		"at least one":       {},
		`not "latest"`:       {Clusters: clusters{east}, FirstCall: "latest"},
		"two clusters":       {Clusters: clusters{east, east}},
		"no log":             {Clusters: clusters{{Name: "north"}}},
		"part of a path":     {Clusters: clusters{{Name: "a/b", Log: east.Log}}},
		"needs a transport":  {Clusters: clusters{{Name: "north", Log: east.Log, URL: &url.URL{Host: "cucm", Path: "/axl/"}}}},
		"no credentials":     {Clusters: clusters{{Name: "north", Log: east.Log, Transport: http.DefaultTransport, URL: &url.URL{Host: "cucm", Path: "/axl/", User: url.User("axl")}}}},
		"empty host":         {Clusters: clusters{{Name: "north", Hosts: []string{""}, Log: east.Log}}},
		"both have the host": {Clusters: clusters{east, {Name: "north", Hosts: []string{"east.example"}, Log: east.Log}}},
	} {
		if _, err := soapcompat.New(opts); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
	}
}
