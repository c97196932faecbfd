package soapcompat

import (
	"bytes"
	"encoding/binary"
	"encoding/xml"
	"errors"
	"io"
	"reflect"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func FuzzRequest(f *testing.F) {
	const open = `<s:Envelope xmlns:s="` + soapNamespace + `" xmlns:n="` + axlNamespace + `15.0"><s:Header><h/></s:Header><s:Body>`
	for _, body := range []string{
		`<n:listChange sequence="1"><startChangeId queueId="q">+3</startChangeId><objectList><object>phone</object><object>é</object></objectList></n:listChange>`,
		`<n:listChange><!-- c --><startChangeId><![CDATA[]]></startChangeId></n:listChange>`,
		`<n:getPhone><name>&#65;</name></n:getPhone>`, `<n:getPhone/><n:listChange/>`, `<n:LISTCHANGE/>`, ``,
	} {
		f.Add([]byte(open + body + "</s:Body></s:Envelope>"))
		f.Add([]byte(`<?xml version="1.0" encoding="latin1"?>` + open + body + "</s:Body></s:Envelope>"))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		req, err := parseRequest(body)
		to, other := otherOperation(body)
		switch {
		case err == nil && (other || !holdsListChange(body) || req.operation != "listChange" || req.version == ""):
			t.Fatalf("parsed as %+v, but classified as %+v, %t", req, to, other)
		case err == nil && req.start != nil && req.start.queueID == "":
			t.Fatal("a position has no queue")
		case other && (isListChange(to.operation) || req.operation != "" && req.operation != to.operation):
			t.Fatalf("passed on as %q, but parsed as %q", to.operation, req.operation)
		case err != nil && !errors.Is(err, errVersion):
			checkFault(t, req.call, err)
		}
		if err == nil && body[0] == '<' && body[1] != '?' && body[1] != 0 && utf8.Valid(body) {
			checkSavedAgain(t, body, req)
		}
	})
}

// checkFault wants a short, well-formed fault that starts no full sync.
func checkFault(t *testing.T, to call, cause error) {
	f := faultFor(cause)
	if f == nil || f.axlCode != axlBadRequest || len(f.message) > 2048 {
		t.Fatalf("refused with %v", cause)
	}
	reply := appendFault(nil, to, f)
	for d := xml.NewDecoder(bytes.NewReader(reply)); ; {
		if _, err := d.Token(); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			t.Fatalf("%v in %q", err, reply)
		}
	}
}

// checkSavedAgain wants the same request from an editor's copies of a UTF-8 body.
func checkSavedAgain(t *testing.T, body []byte, want *request) {
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + string(body) + "\r\n")) {
		wide = binary.LittleEndian.AppendUint16(wide, unit)
	}
	crlf := bytes.ReplaceAll(bytes.ReplaceAll(body, []byte("\r\n"), []byte("\n")), []byte("\n"), []byte("\r\n"))
	for _, saved := range [][]byte{wide, crlf, []byte("\uFEFF \n" + string(body) + " \n\n")} {
		if got, err := parseRequest(saved); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%q gave %+v, %v; want %+v", saved, got, err, want)
		}
	}
}
