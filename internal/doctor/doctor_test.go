package doctor

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
)

// resolver answers every query in memory with a DNS response code and no records.
func resolver(code byte) *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go func() {
			defer server.Close()
			size := make([]byte, 2)
			_, sizeErr := io.ReadFull(server, size)
			message := make([]byte, int(size[0])<<8|int(size[1]))
			if _, err := io.ReadFull(server, message); errors.Join(sizeErr, err) == nil {
				message[2], message[3] = message[2]|0x80, 0x80|code // a response, with recursion
				_, _ = server.Write(append(size, message...))
			}
		}()
		return client, nil
	}}
}

func TestNameThatDoesNotResolve(t *testing.T) {
	const serverFailure, noSuchName = 2, 3
	for code, want := range map[byte]string{noSuchName: "System > Server", serverFailure: "DNS servers"} {
		var out strings.Builder
		d := Doctor{Out: &out, Resolver: resolver(code)}
		healthy := d.Check(t.Context(), Cluster{Name: "eu", User: "axl", Address: "cucm.invalid:8443"})
		if got := out.String(); healthy || !strings.Contains(got, "FAIL  name") || !strings.Contains(got, want) || strings.Count(got, "\n") != 3 {
			t.Errorf("code %d: healthy is %t, with\n%s", code, healthy, got)
		}
	}
}

func TestInterruptionIsNoDiagnosis(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var out strings.Builder
	d := Doctor{Out: &out, Resolver: resolver(0)}
	if d.Check(ctx, Cluster{Address: "cucm.invalid:8443"}) || !strings.HasSuffix(out.String(), "interrupted\n") {
		t.Errorf("got\n%s", &out)
	}
}
