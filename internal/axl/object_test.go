package axl

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

const someUUID = "0a1b2c3d-0000-4000-8000-00000000abcd"

func returning(operation, content string) string {
	return soap(fmt.Sprintf("<%sResponse><return>%s</return></%[1]sResponse>", operation, content))
}

func answering(t *testing.T, status int, body string) *Client {
	t.Helper()
	return newClient(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})), Config{})
}

func getFrom(t *testing.T, typ, body string) *Object {
	t.Helper()
	o, err := answering(t, http.StatusOK, body).Get(t.Context(), mustType(t, typ), texts{"uuid": someUUID})
	if err != nil {
		t.Fatal(err)
	}
	return o
}

// wantJSON also checks the Go types, since JSON decodes to the only three allowed.
func wantJSON(t *testing.T, got any, text string) {
	t.Helper()
	var want any
	if err := json.Unmarshal([]byte(text), &want); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(got, want) {
		shown, _ := json.Marshal(got)
		t.Errorf("got  %s\nwant %s", shown, text)
	}
}

func TestShapeOfFields(t *testing.T) {
	for name, c := range map[string]struct{ typ, xml, want, blank string }{
		"exact text":      {"User", `<a> 1 &amp; <![CDATA[<2>]]></a><b> </b>`, `{"a":" 1 & <2>","b":" "}`, ""},
		"empty":           {"User", `<a/><b uuid="" xsi:nil="true"/><c><d/></c><e xmlns="x" xmlns:y="z"/>`, `{}`, "a b c e"},
		"attributes":      {"User", `<a uuid="{AB}" special="{X}">1</a><b uuid="{CD}"/>`, `{"a":"1","aUuid":"ab","aSpecial":"{X}","bUuid":"cd"}`, "b"},
		"of a parent":     {"User", `<a uuid="{AB}"><b>1</b></a>`, `{"a":{"uuid":"ab","b":"1"}}`, ""},
		"no items":        {"User", `<associatedDevices/>`, `{"associatedDevices":{"device":[]}}`, ""},
		"indented":        {"User", "<associatedDevices>\n </associatedDevices>", `{"associatedDevices":{"device":[]}}`, ""},
		"an empty item":   {"User", `<associatedDevices><device/></associatedDevices>`, `{"associatedDevices":{"device":[]}}`, ""},
		"one item":        {"User", `<associatedDevices><device uuid="{A}">x</device></associatedDevices>`, `{"associatedDevices":{"device":["x"],"deviceUuid":["a"]}}`, ""},
		"parallel":        {"User", `<associatedDevices><device>x</device><device uuid="B"/></associatedDevices>`, `{"associatedDevices":{"device":["x",""],"deviceUuid":["","b"]}}`, ""},
		"nested lists":    {"Phone", `<lines><line><associatedEndusers/></line><line uuid="A"/></lines>`, `{"lines":{"line":[{"associatedEndusers":{"enduser":[]}},{"uuid":"a"}],"lineIdentifier":[]}}`, ""},
		"list at the top": {"DevicePool", ``, `{"localRouteGroup":[]}`, ""},
		"unknown repeats": {"Phone", `<v><a>1</a><b>2</b><a/><a k="x">3</a></v>`, `{"v":{"a":["1","","3"],"aK":["","","x"],"b":"2"}}`, ""},
		"mixed repeats":   {"Phone", `<a k="x">1</a><a>2<b>3</b></a>`, `{"a":[{"k":"x","#text":"1"},{"#text":"2","b":"3"}]}`, ""},
		"clashes":         {"Phone", `<a uuid="1">2</a><aUuid>3</aUuid><b c="4"><c>5</c></b>`, `{"a":"2","@aUuid":"1","aUuid":"3","b":{"@c":"4","c":"5"}}`, ""},
	} {
		t.Run(name, func(t *testing.T) {
			o := getFrom(t, c.typ, returning("get"+c.typ, `<o uuid="{FF}">`+c.xml+"</o>"))
			wantJSON(t, o.Fields, c.want)
			if o.UUID != "ff" || strings.Join(o.Blank, " ") != c.blank {
				t.Errorf("uuid %q and blank %q, want ff and %q", o.UUID, o.Blank, c.blank)
			}
		})
	}
}

func TestRealObjects(t *testing.T) {
	phone := getFrom(t, "Phone", string(evidence(t, "samples/getPhone.xml")))
	if phone.UUID != "0b149639-2e49-0a08-5437-a3e858022ff1" || phone.Name != "SEP000000000028" ||
		!slices.Equal(phone.Blank, []string{"callingSearchSpaceName", "networkHoldMohAudioSourceId", "currentConfig"}) {
		t.Errorf("got %+v", phone)
	}
	for name, want := range map[string]string{
		"uuid": `null`, "currentConfig": `null`, "ctiid": `"1137"`, "loadInformationSpecial": `"false"`,
		"devicePoolName":     `"AZ01_21_DP"`,
		"devicePoolNameUuid": `"ed8f55f5-6b23-4364-9224-703aae0cdae3"`,
		"vendorConfig":       `{"garp":"1","recordingTone":"0"}`,
		"busyLampFields":     `{"busyLampField":[]}`,
		"confidentialAccess": `{"confidentialAccessLevel":"-1"}`,
	} {
		wantJSON(t, phone.Fields[name], want)
	}
	line := phone.Fields["lines"].(map[string]any)["line"].([]any)[0].(map[string]any)
	wantJSON(t, line["associatedEndusers"], `{"enduser":[]}`)
	wantJSON(t, line["dirn"].(map[string]any)["uuid"], `"d9a3cdcf-2033-87e1-8e36-a9ba2c3e7ca6"`)

	group := getFrom(t, "LbmHubGroup", string(evidence(t, "samples/getLbmHubGroup.xml")))
	members := group.Fields["members"].(map[string]any)["member"].([]any)
	if group.Name != "asdf" || len(members) != 2 {
		t.Fatalf("got %+v", group)
	}
	wantJSON(t, members[0].(map[string]any)["lbmAssignedServices"], `"hq-cucm-pub"`)

	c := answering(t, http.StatusInternalServerError, string(evidence(t, "samples/fault-not-found.xml")))
	if _, err := c.Get(t.Context(), mustType(t, "User"), texts{"userid": "a"}); !NotFound(err) {
		t.Errorf("got %v, want not found", err)
	}
}

func TestGetAndListFromTheSimulator(t *testing.T) {
	c := newClient(t, serve(t, newSimulator(t, simulator.Options{Phones: 12})), Config{})
	for _, name := range []string{"Phone", "User", "Line"} {
		typ := mustType(t, name)
		rows, err := c.List(t.Context(), typ, ListQuery{})
		if err != nil || len(rows) < 5 {
			t.Fatalf("%s: %d rows, %v", name, len(rows), err)
		}
		page, err := c.List(t.Context(), typ, ListQuery{Skip: 3, First: 2, KeysOnly: true})
		if err != nil || len(page) != 2 {
			t.Fatalf("%s: %d rows, %v", name, len(page), err)
		}
		row := rows[3]
		if page[0].UUID != row.UUID || page[0].Name != row.Name || len(page[0].Fields) >= len(row.Fields) {
			t.Errorf("the keys of %+v are %+v", row, page[0])
		}
		byName, err := typ.KeysFor(row.Name)
		if err != nil {
			t.Fatal(err)
		}
		for _, keys := range []texts{byName, {"uuid": row.UUID}} {
			if o, err := c.Get(t.Context(), typ, keys); err != nil || o.UUID != row.UUID || o.Name != row.Name {
				t.Errorf("%s %v: got %+v, %v", name, keys, o, err)
			}
		}
		if _, err := c.Get(t.Context(), typ, texts{"uuid": someUUID}); !NotFound(err) {
			t.Errorf("%s: got %v, want not found", name, err)
		}
	}
}

func TestObjectRequestsOnTheWire(t *testing.T) {
	var sent string
	c := newClient(t, "localhost", Config{Transport: inProcess(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		sent = string(body)
		http.SetCookie(w, &http.Cookie{Name: "JSESSIONIDSSO", Value: "1"})
		_, _ = io.WriteString(w, soap("<getLineResponse><return><line/></return></getLineResponse><listUserResponse><return/></listUserResponse>"))
	}))})
	for want, keys := range map[string]texts{
		"<uuid>{0A1B2C3D-0000-4000-8000-00000000ABCD}</uuid>":                       {"uuid": someUUID},
		"<pattern>&lt;1&amp;</pattern><routePartitionName></routePartitionName>":    {"pattern": "<1&"},
		"<pattern>1</pattern><routePartitionName>&#34;PT&#34;</routePartitionName>": {"routePartitionName": `"PT"`, "pattern": "1"},
	} {
		o, err := c.Get(t.Context(), mustType(t, "Line"), keys)
		if err != nil || o.UUID != keys["uuid"] || !strings.Contains(sent, "<ns:getLine>"+want+"</ns:getLine>") {
			t.Errorf("got %+v, %v after %s, want %s", o, err, sent, want)
		}
	}
	const want = "<searchCriteria><userid>%</userid></searchCriteria><returnedTags><userid></userid></returnedTags><skip>0</skip><first>9</first>"
	if rows, err := c.List(t.Context(), mustType(t, "User"), ListQuery{First: 9, KeysOnly: true}); err != nil || len(rows) != 0 || !strings.Contains(sent, want) {
		t.Errorf("got %v, %v after %s", rows, err, sent)
	}

	sent = ""
	for typ, q := range map[string]ListQuery{"User": {Skip: 1}, "Phone": {First: -1}, "Vg224": {}} {
		if _, err := c.List(t.Context(), mustType(t, typ), q); err == nil || sent != "" {
			t.Errorf("list%s %+v: got %v after %q, want an error and no request", typ, q, err, sent)
		}
	}
}

func TestABrokenReplyIsNoShortList(t *testing.T) {
	phone, whole := mustType(t, "Phone"), returning("listPhone", "<phone/><phone/>")
	for name, body := range map[string]string{
		"cut off":   whole[:strings.LastIndex(whole, "<phone/>")],
		"malformed": returning("listPhone", "<phone/><phone></line>"),
		"no return": soap("<listPhoneResponse/>"),
	} {
		if rows, err := answering(t, http.StatusOK, body).List(t.Context(), phone, ListQuery{}); rows != nil || !IsUnreadable(err) {
			t.Errorf("%s: got %v, %v", name, rows, err)
		}
	}
	if o, err := answering(t, http.StatusOK, returning("getPhone", "")).Get(t.Context(), phone, texts{"name": "a"}); !IsUnreadable(err) {
		t.Errorf("a get with no object: got %v, %v", o, err)
	}
	room, p := 2, (&reply{body: []byte("<a><b/><c/></a>")}).parser()
	err := p.children(func(e xml.StartElement) error { _, err := p.element(e, &room); return err })
	if rows, ok := TooLarge(err); rows != 0 || !ok {
		t.Errorf("too many elements: got %v", err)
	}
}

func TestKindsOfFailure(t *testing.T) {
	type kind struct {
		notFound, maybe, throttled, tooLarge bool
		rows                                 int
	}
	const large = "Query request too large. Total rows matched: 2816 rows. "
	_, busyFault := answering(t, http.StatusServiceUnavailable, soap("<s:Fault><faultstring>Later</faultstring></s:Fault>")).
		List(t.Context(), mustType(t, "Phone"), ListQuery{})
	for _, c := range []struct {
		err  error
		want kind
	}{
		{nil, kind{}},
		{errors.New("it was not found"), kind{}},
		{&Fault{Code: 5007, Message: "Item not valid: The specified Line was not found"}, kind{notFound: true, maybe: true}},
		{&Fault{Code: 5007, Message: "Item not valid"}, kind{maybe: true}},
		{&Fault{Code: -206, Message: "The table was not found"}, kind{}},
		{&StatusError{Status: http.StatusNotFound}, kind{}},
		{&StatusError{Status: http.StatusServiceUnavailable}, kind{throttled: true}},
		{busyFault, kind{throttled: true}},
		{&Fault{Code: -1, Message: "Maximum AXL Memory Allocation Consumed."}, kind{throttled: true}},
		{&Fault{Code: -1, Message: large + "Suggestive Row Fetch: less than 844 rows"}, kind{tooLarge: true, rows: 843}},
		{&Fault{Code: -1, Message: large + "Suggested row fetch: less than 844 rows"}, kind{tooLarge: true, rows: 843}},
		{&Fault{Code: -1, Message: large + "Suggested row fetch: 844"}, kind{tooLarge: true, rows: 844}},
		{&Fault{Code: -1, Message: large + "Suggested row fetch: less than 0 rows"}, kind{tooLarge: true}},
		{&Fault{Code: -1, Message: large}, kind{tooLarge: true}},
		{ErrTooLarge, kind{tooLarge: true}},
	} {
		err := errors.Join(c.err)
		got := kind{notFound: NotFound(err), maybe: MaybeNotFound(err), throttled: Throttled(err)}
		if got.rows, got.tooLarge = TooLarge(err); got != c.want {
			t.Errorf("%v is %+v, want %+v", err, got, c.want)
		}
	}
}
