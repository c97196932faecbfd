package ingest

import (
	"bytes"
	"cmp"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	lobbyUUID = "4c48f047-7b40-4547-a8c2-fc5b2b668bda"
	plainPage = `<s:Envelope xmlns:s="s"><s:Body><n:listChangeResponse xmlns:n="n"><queueInfo><firstChangeId>1</firstChangeId>` +
		`<lastChangeId>1</lastChangeId><nextStartChangeId>2</nextStartChangeId><queueId>A</queueId></queueInfo><changes>` +
		`<change type="Phone" uuid="` + lobbyUUID + `"><id>1</id><action>u</action><doGet>false</doGet>` +
		`<changedTags><changedTag name="description">Café</changedTag></changedTags></change>` +
		`</changes></n:listChangeResponse></s:Body></s:Envelope>`
)

func edited(oldNew ...string) string { return strings.NewReplacer(oldNew...).Replace(plainPage) }
func declared(charset string) string { return `<?xml version="1.0" encoding="` + charset + `"?>` }

func packed[W io.WriteCloser](text string, open func(io.Writer) W) string {
	var b bytes.Buffer
	w := open(&b)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return b.String()
}

func TestEverySpellingOfAPage(t *testing.T) {
	latin1, long := edited("é", "\xe9"), strings.Repeat("x", 10_000)
	type spelling struct {
		body, header string
		change       func(*queue.Entry) // how the result differs from plainPage's
		defect       string
	}
	value := func(text string) func(*queue.Entry) { return func(e *queue.Entry) { e.Tags[0].Value = text } }
	spellings := map[string]spelling{
		"declared":              {body: declared("ISO-8859-1") + latin1},
		"charset in header":     {body: latin1, header: `Content-Type: text/xml;charset="ISO-8859-1"`},
		"only header is right":  {body: declared("UTF-8") + latin1, header: "Content-Type: text/xml; charset=windows-1252"},
		"only header is wrong":  {body: declared("latin1") + latin1, header: "Content-Type: text/xml; charset=utf-8"},
		"UTF-8 called Latin-1":  {body: declared("ISO-8859-1") + plainPage, header: "Content-Type: text/xml; charset=ISO-8859-1"},
		"unknown charset":       {body: declared("klingon") + plainPage},
		"Latin-1 called UTF-8":  {body: declared("UTF-8") + latin1, change: value("Caf\uFFFD"), defect: replacedCharacter},
		"Latin-1 called EBCDIC": {body: declared("IBM037") + latin1, change: value("Caf\uFFFD"), defect: replacedCharacter},
		"UTF-16":                {body: must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(plainPage))},
		"Shift JIS":             {body: declared("Shift_JIS") + must(japanese.ShiftJIS.NewEncoder().String(edited("Café", "受付"))), change: value("受付")},
		"ISO-2022":              {body: declared("ISO-2022-JP") + must(japanese.ISO2022JP.NewEncoder().String(edited("Café", "受付"))), change: value("受付")},
		"BOM and line ends":     {body: "\uFEFF\r\n" + edited("><", ">\r\n <") + "\r\n"},
		"gzip":                  {body: packed(plainPage, gzip.NewWriter), header: "Content-Encoding: gzip"},
		"gzip without header":   {body: packed(plainPage, gzip.NewWriter)},
		"gzip only in header":   {body: plainPage, header: "Content-Encoding: gzip"},
		"zlib":                  {body: packed(plainPage, zlib.NewWriter), header: "Content-Encoding: deflate"},
		"deflate":               {body: packed(plainPage, func(w io.Writer) *flate.Writer { return must(flate.NewWriter(w, 1)) }), header: "Content-Encoding: deflate"},
		"control characters":    {body: edited("Café", "\x00&#27;"), change: value("\uFFFD\uFFFD"), defect: replacedCharacter},
		"stray ampersands":      {body: edited("Café", "R&D &nbsp;&#x &amp;&#65;"), change: value("R&D &nbsp;&#x &A")},
		"CDATA and comments":    {body: edited("Café", "C<!-- & -->a<![CDATA[f&<]]><?pi?>", ">1<", "><![CDATA[1]]><!---->\n<"), change: value("Caf&<")},
		"markup in a value":     {body: edited("Café", `<a k="v">1&amp;</a><b/>`), change: value(`<a k="v">1&amp;</a><b/>`)},
		"unknown elements":      {body: edited("<changes>", "<x><id>9</id></x><changes><y/>", "<action>", "<z><id>9</id></z><action>")},
		"deep unknown element":  {body: edited("<action>", strings.Repeat("<a>", 900)+strings.Repeat("</a>", 900)+"<action>")},
		"SOAP header":           {body: edited("<s:Body>", "<s:Header><Fault/><change/></s:Header><s:Body>")},
		"return wrapper":        {body: edited("<queueInfo>", "<return><queueInfo>", "</changes>", "</changes></return>")},
		"default namespace":     {body: edited("n:list", "list", "xmlns:n", "xmlns")},
		"prefixed children":     {body: edited("<change", "<n:change", "</change", "</n:change", "<id>1</id>", "<n:id>1</n:id>", " type=", ` xsi:type="T" n:type=`, " name=", " n:name=")},
		"spaces in ids":         {body: edited(">1<", ">\n +01 <", ">A<", "> A\n<")},
		"type's case":           {body: edited("Phone", " pHONE ")},
		"unknown type":          {body: edited("Phone", "Hologram"), change: func(e *queue.Entry) { e.Type = "Hologram" }},
		"action's case":         {body: edited(">u<", "> U <")},
		"unknown action":        {body: edited(">u<", ">z<"), change: func(e *queue.Entry) { e.Action, e.DoGet = queue.ActionUnknown, true }},
		"no action":             {body: edited("<action>u</action>", ""), change: func(e *queue.Entry) { e.Action, e.DoGet = queue.ActionUnknown, true }},
		"no id":                 {body: edited("<id>1</id>", ""), defect: incompleteChange},
		"no type or uuid":       {body: edited(" type=", " a=", " uuid=", " b="), change: func(e *queue.Entry) { e.Type, e.UUID = "", "" }, defect: incompleteChange},
		"no tags":               {body: edited("changedTags>", "other>"), change: func(e *queue.Entry) { e.Tags = nil }},
		"long type and uuid":    {body: edited("Phone", long, lobbyUUID, long), change: func(e *queue.Entry) { e.Type, e.UUID = long[:256], long[:256] }, defect: longName},
		"long tag":              {body: edited("description", long, "Café", long), change: func(e *queue.Entry) { e.Tags[0] = queue.Tag{Name: long, Value: long} }},
		"long queueId":          {body: edited(">A<", ">"+long[:1024]+"<"), change: func(e *queue.Entry) { e.QueueID = long[:1024] }},
	}
	for _, text := range []string{"f", "F", "0", " False ", "no", "N", "off"} {
		spellings["doGet "+text] = spelling{body: edited("false", text)}
	}
	for _, text := range []string{"t", "1", "TRUE", "yes", "", "maybe"} {
		spellings["doGet "+text] = spelling{body: edited("false", text), change: func(e *queue.Entry) { e.DoGet = true }}
	}
	upper := strings.ToUpper(lobbyUUID)
	for _, text := range []string{upper, " {" + upper + "} ", "(" + upper + ")", "urn:uuid:" + lobbyUUID, strings.ReplaceAll(upper, "-", "")} {
		spellings["uuid "+text] = spelling{body: edited(lobbyUUID, text)}
	}
	describe := func(e *queue.Entry) string {
		return fmt.Sprintln(e.QueueID, e.ChangeID, e.Type, e.UUID, e.Action, e.DoGet, e.Tags)
	}
	for name, tt := range spellings {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				key, value, _ := strings.Cut(cmp.Or(tt.header, "Content-Type: text/xml"), ": ")
				w.Header().Set(key, value)
				_, _ = io.WriteString(w, tt.body)
			}))
			r.poll()
			r.poll()
			want := &queue.Entry{
				QueueID: "A", ChangeID: 1, Type: "Phone", UUID: lobbyUUID, Action: queue.ActionUpdate,
				Tags: []queue.Tag{{Name: "description", Value: "Café"}},
			}
			if tt.change != nil {
				tt.change(want)
			}
			if got := r.entries(); len(got) != 1 {
				t.Errorf("got %d entries", len(got))
			} else if describe(got[0]) != describe(want) {
				t.Errorf("got %.400s want %.400s", describe(got[0]), describe(want))
			}
			if r.wantLogged("kind=", min(len(tt.defect), 1)); tt.defect != "" {
				r.wantLogged("kind="+tt.defect, 1)
			}
		})
	}
}

func TestRepliesThatFailLoudly(t *testing.T) {
	zipped := packed(plainPage, gzip.NewWriter)
	for cause, body := range map[string]string{
		"queueId is longer than 1024": edited(">A<", ">"+strings.Repeat("A", 1025)+"<"),
		"cut off":                     zipped[:len(zipped)-4],
		"nested more than 1000":       edited("<action>", strings.Repeat("<a>", 1000)),
		"a change holds another":      edited("<action>", "<change/><action>"),
	} {
		r := newRig(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }))
		if err := r.reader.poll(t.Context()); resultOf(err) != "unreadable" || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
		r.want("")
	}
}
