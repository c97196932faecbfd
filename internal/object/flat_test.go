package object

import (
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"testing"
)

func randomText(r *rand.Rand) string {
	parts := []string{"", "", "a", "b", "name", `"`, `\`, "\x00\n", "é\u2028😀", "<&>", "{[,:]}"}
	return parts[r.IntN(len(parts))] + parts[r.IntN(len(parts))]
}

func randomFields(r *rand.Rand, depth int) map[string]any {
	fields := map[string]any{}
	for range r.IntN(2*depth + 1) {
		fields[randomText(r)] = randomValue(r, depth-1)
	}
	return fields
}

func randomValue(r *rand.Rand, depth int) any {
	switch r.IntN(4) {
	case 0:
		return randomFields(r, depth)
	case 1:
		items := []any{}
		for range r.IntN(depth + 1) {
			items = append(items, randomValue(r, depth-1))
		}
		return items
	default:
		return randomText(r)
	}
}

// checkFlatFields holds a record's FlatFields to what package json makes of its body.
func checkFlatFields(t *testing.T, record *Record, reused FlatFields) FlatFields {
	t.Helper()
	fields, wantErr := record.Fields()
	got, err := record.FlatFields(reused)
	if (err != nil) != (wantErr != nil) {
		t.Fatalf("%q: got the error %v, want %v", record.Body, err, wantErr)
	}
	if want := Flatten(WithoutEmpty(fields), nil); err == nil && !reflect.DeepEqual(got, want) {
		t.Fatalf("%q with %q:\n got %+v\nwant %+v", record.Body, record.Overlay, got, want)
	}
	return got
}

func TestFlatFieldsAreThoseThatPackageJSONReads(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	var reused FlatFields
	for range 2000 {
		fields := randomFields(r, 3)
		if back := Flatten(fields, nil).Map(); !reflect.DeepEqual(back, fields) {
			t.Fatalf("got back %q, want %q", back, fields)
		}

		body, err := json.Marshal(fields)
		if err != nil {
			t.Fatal(err)
		}
		if parser := (bodyParser{rest: string(body)}); !parser.parseBody() {
			t.Fatalf("the fast way refuses %q", body)
		}
		record := &Record{Body: body}
		for range r.IntN(8) {
			record.ApplyTag(randomText(r), randomText(r))
		}
		reused = checkFlatFields(t, record, reused)

		const damage = "\"\\{}[],: a1\x01\xff"
		body[r.IntN(len(body))] = damage[r.IntN(len(damage))]
		checkFlatFields(t, record, nil)
		record.Body = body[:r.IntN(len(body))]
		checkFlatFields(t, record, nil)
	}
}

func TestFlatFieldsOfUnusualBodies(t *testing.T) {
	checkFlatFields(t, &Record{}, nil)
	for _, body := range []string{`null`, `{"b":"1","a":"2"}`, `{"a":"1","a":"2"}`, `{"a": 1}`, `{"a":"1",}`, `{"a":["1",]}`, `{}x`, `[]`, `{"a":"\ud800"}`} {
		checkFlatFields(t, &Record{Body: []byte(body)}, nil)
	}
}
