package config_test

import (
	"net"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/cnfgw/cnfgw/internal/config"
)

func TestOriginsAreSpeltAsBrowsersSendThem(t *testing.T) {
	for typed, want := range map[string]string{
		"HTTPS://App.Example:443/":    "https://app.example",
		"http://localhost:05173":      "http://localhost:5173",
		"http://a:443,http://a:80,*":  "http://a:443 http://a *",
		"http://[0:0:0:0:0:0:0:1]:81": "http://[::1]:81",
		"capacitor://localhost":       "capacitor://localhost",
	} {
		equal(t, typed, strings.Join(mustLoad(t, "--cors-origin "+typed, whole, "").CORSOrigins, " "), want)
	}
	for typed, want := range map[string]string{
		"localhost:5173": "scheme", "null": "scheme", "https://*.example": "only alone", "https://a/app": "no path",
		"https://u:p@a": "a host", "file:///": "a host", "https://a:99999": "65535", "https://bücher.example": "xn--",
	} {
		fs := pflag.NewFlagSet("", pflag.ContinueOnError)
		new(config.Serve).Bind(fs)
		if err := fs.Lookup("cors-origin").Value.Set(typed); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", typed, err, want)
		}
	}
}

func TestAnyOriginWithoutAuthDrawsAWarning(t *testing.T) {
	for args, want := range map[string]int{"--cors-origin *": 1, "--cors-origin * --auth on": 0, "--cors-origin http://a": 0} {
		if got, err := mustLoad(t, args, whole, "").Security(net.IPv6loopback); err != nil || len(got.Warnings) != want {
			t.Errorf("%s: got %v, %v", args, got.Warnings, err)
		}
	}
}
