package axl

import (
	"strings"
	"testing"
)

func TestParseURL(t *testing.T) {
	for want, texts := range map[string][]string{
		"https://cucm:8443/axl/":             {"cucm", " CUCM\n", "cucm:8443", "cucm/axl", "https://cucm", "HTTPS://cucm/", "https://cucm:8443/axl", "https://cucm:8443/axl/"},
		"https://cucm:443/axl/":              {"cucm:443", "https://cucm:443"},
		"https://192.0.2.1:8443/axl/":        {"192.0.2.1"},
		"https://[2001:db8::1]:8443/axl/":    {"2001:db8::1", "[2001:db8::1]", "[2001:db8::1]:8443", "https://[2001:DB8::1]/axl"},
		"https://[fe80::1%25eth0]:8443/axl/": {"fe80::1%eth0"},
		"http://127.0.0.1:9000/axl/":         {"http://127.0.0.1:9000"},
		"http://[::1]:9000/axl/":             {"http://[::1]:9000/axl"},
		"http://localhost:80/axl/":           {"http://localhost"},
	} {
		for _, text := range texts {
			if got, err := ParseURL(text); err != nil || got.String() != want {
				t.Errorf("ParseURL(%q) = %v, %v, want %s", text, got, err, want)
			}
		}
	}
	for want, texts := range map[string][]string{
		"valid host": {"", "https://", ":8443", "cu cm", "admin:hunter2", `"cucm"`, "cucm:1:2"},
		"password":   {"https://admin:hunter2@cucm", "admin:hunter2@cucm", "https://admin:hunter2/#@cucm"},
		"loopback":   {"http://cucm", "http://192.0.2.1:8080", "http://localhost.example.com"},
		"scheme":     {"ftp://cucm"},
		"/axl/":      {"cucm/ccmadmin", "cucm/axl/?password=hunter2"},
		"65535":      {"cucm:0", "cucm:70000"},
	} {
		for _, text := range texts {
			_, err := ParseURL(text)
			if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("ParseURL(%q): got %v, want an error about %q without the password", text, err, want)
			}
		}
	}
}
