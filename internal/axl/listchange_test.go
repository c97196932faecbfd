package axl

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"unicode"
)

func soap(body string) string {
	return `<?xml version="1.0"?><s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Header><x/></s:Header><s:Body>` + body + `</s:Body></s:Envelope>`
}

func response(content string) string {
	return soap(`<n:listChangeResponse xmlns:n="http://www.cisco.com/AXL/API/15.0">` + content + `</n:listChangeResponse>`)
}

var emptyPage = response(`<queueInfo><queueId>q</queueId></queueInfo><changes/>`)

var oddPage = response(`
	<news><change type="NotOne"/></news>
	<queueInfo><firstChangeId> 7 </firstChangeId><lastChangeId>-1</lastChangeId><nextStartChangeId>+9</nextStartChangeId>
		<queueId> 007 </queueId><extra><a/></extra></queueInfo>
	<changes>
		<change xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="X" type=" phone" uuid="{AB}">
			<changedTags><changedTag name="a"> é &lt;<![CDATA[&]]>&#1;</changedTag><changedTag name="a"/><other/></changedTags>
			<id>7</id><action>u</action><serviceType>s</serviceType><doGet> F </doGet><more><id>99</id></more>
		</change>
		<change><id/><doGet/></change>
		<change><id>0</id><doGet>0</doGet></change>
		<change><id>18446744073709551615</id></change>
	</changes>`)

func parsePage(doc []byte) (*Page, error) {
	page := new(Page)
	return page, (&reply{body: doc}).parser().readEnvelope("listChangeResponse", page.read)
}

func TestOddPage(t *testing.T) {
	want := &Page{QueueID: "007", First: 7, Next: 9, Replaced: 1, Changes: []Change{
		{ID: 7, HasID: true, Type: " phone", UUID: "{AB}", Action: "u", ServiceType: "s", Tags: []Tag{{"a", " é <&\uFFFD"}, {"a", ""}}},
		{DoGet: true}, {HasID: true}, {DoGet: true},
	}}
	if got, err := parsePage([]byte(oddPage)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestBooleans(t *testing.T) {
	for text, want := range map[string]bool{"t": true, "TRUE": true, "1": true, "maybe": true, "f": false, "False": false, "0": false} {
		page, err := parsePage([]byte(response("<changes><change><doGet>" + text + "</doGet></change></changes>")))
		if err != nil || page.Changes[0].DoGet != want {
			t.Errorf("doGet %q: got %+v, %v", text, page, err)
		}
	}
}

func TestEveryCutIsAnError(t *testing.T) {
	for n := range len(oddPage) {
		if _, err := parsePage([]byte(oddPage[:n])); !errors.Is(err, ErrCutOff) {
			t.Fatalf("cut after %q: got %v, want ErrCutOff", oddPage[max(0, n-20):n], err)
		}
	}
}

func FuzzPage(f *testing.F) {
	for _, doc := range []string{oddPage, emptyPage, "<html>", "\xff\xfe<", soap("<Fault><faultstring>\x1b\n</faultstring></Fault>")} {
		f.Add([]byte(doc))
	}
	f.Fuzz(func(t *testing.T, doc []byte) {
		if _, err := parsePage(doc); err != nil {
			checkText(t, err)
		}
	})
}

// checkText holds an error to what clients and terminals may be shown.
func checkText(t *testing.T, err error) {
	t.Helper()
	text := err.Error()
	if len([]rune(text)) > 350 || strings.ContainsFunc(text, unicode.IsControl) {
		t.Errorf("error is long or holds control characters: %q", text)
	}
}
