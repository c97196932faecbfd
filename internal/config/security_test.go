package config_test

import (
	"net"
	"strings"
	"testing"
)

func TestAutoFollowsTheAddressAndTheSettings(t *testing.T) {
	for _, tc := range []struct {
		ip, args             string
		tls, auth, forwarded bool
		warning              string
	}{
		{ip: "127.0.0.1"},
		{ip: "127.8.8.8", args: "--tls AUTO --tls-legacy=no"},
		{ip: "::1"},
		{ip: "", tls: true, auth: true},
		{ip: "0.0.0.0", tls: true, auth: true},
		{ip: "::", tls: true, auth: true},
		{ip: "192.0.2.1", tls: true, auth: true},
		{ip: "127.0.0.1", args: "--tls true --auth on", tls: true, auth: true},
		{ip: "127.0.0.1", args: "--tls-cert c --tls-key k", tls: true},
		{ip: "127.0.0.1", args: "--token-file t", auth: true},
		{ip: "127.0.0.1", args: "--oidc-issuer i --oidc-audience a", auth: true, warning: "there are no oidc-rules in the config file"},
		{ip: "127.0.0.1", args: "--auth off", forwarded: true},
		{ip: "192.0.2.1", args: "--tls false", auth: true, warning: "TLS is off beyond loopback"},
		{ip: "192.0.2.1", args: "--auth off", tls: true, forwarded: true, warning: "auth is off beyond loopback"},
	} {
		got, err := mustLoad(t, tc.args, whole, "").Security(net.ParseIP(tc.ip))
		warning, _, _ := strings.Cut(strings.Join(got.Warnings, ""), ",")
		if err != nil || got.TLS != tc.tls || got.Auth != tc.auth || got.AllowForwarded != tc.forwarded || warning != tc.warning {
			t.Errorf("%+v: got %+v, %v", tc, got, err)
		}
	}
}

func TestTheHostInListenIsConfigured(t *testing.T) {
	for listen, want := range map[string]string{
		":8443": "a", "0.0.0.0:1": "a", "[::]:1": "a", "A:1": "a", "GW.example.:1": "a gw.example", "[2001:DB8::1]:1": "a 2001:db8::1",
	} {
		equal(t, listen, strings.Join(mustLoad(t, "--host a --listen "+listen, whole, "").GatewayHosts(), " "), want)
	}
}

func TestTokenLimits(t *testing.T) {
	cfg := mustLoad(t, "--token-file t", whole, "tokens:\n- {name: a, clusters: default}\n- {name: b, types: [phone, User]}")
	a, b := cfg.Auth.Tokens[0], cfg.Auth.Tokens[1]
	if strings.Join(a.Clusters, " ") != "default" || a.Types != nil || b.Clusters != nil || strings.Join(b.Types, " ") != "phone User" {
		t.Errorf("got %+v and %+v", a, b)
	}
	if w := mustLoad(t, "--token-file t", whole, "tokens: []").Warnings; len(w) != 1 || !strings.Contains(w[0], "may read everything") {
		t.Errorf("an empty list of limits drew the warnings %q", w)
	}
}

func TestContradictionsNameBothSettings(t *testing.T) {
	const limited = "tokens:\n- name: a\n"
	const webhook = "destinations:\n- name: a\n  kind: webhook\n  url: https://127.0.0.1/\n"
	for _, tc := range []struct{ args, env, yaml, want string }{
		{args: "--tls maybe", want: "--tls: must be one of auto, on, off"},
		{args: "--tls off", yaml: "tls-cert: c\ntls-key: k", want: "--tls: off conflicts with etc/c.yaml:1: tls-cert"},
		{args: "--tls-legacy", env: "CNFGW_TLS=false", want: "CNFGW_TLS: off conflicts with --tls-legacy"},
		{args: "--auth off --token-file t", want: "--auth: off conflicts with --token-file"},
		{args: "--auth off --oidc-issuer i --oidc-audience a", want: "--auth: off conflicts with --oidc-"},
		{args: "--auth off", yaml: limited, want: "--auth: off conflicts with the tokens at etc/c.yaml:2"},
		{args: "--tls-cert c", want: "--tls-key is missing: --tls-cert needs it"},
		{env: "CNFGW_TLS_KEY=k", want: "--tls-cert is missing: CNFGW_TLS_KEY needs it"},
		{args: "--oidc-issuer i", want: "--oidc-audience is missing: --oidc-issuer needs it"},
		{args: "--oidc-ca-file c", want: "--oidc-issuer is missing: --oidc-ca-file needs it"},
		{args: "--oidc-audience a", want: "--oidc-issuer is missing: --oidc-audience needs it"},
		{args: "--tls-cert c --tls-key k --tls-cert-out ./c", want: "--tls-cert-out: it would overwrite the file of --tls-cert"},
		{args: "--tls-cert-out cnfgw.db", want: "the file of --store"},
		{args: "--tls-cert-out etc/pw", yaml: webhook + "  secret-file: pw", want: "--tls-cert-out: it would overwrite the file of etc/c.yaml:5: secret-file"},
		{args: "--access-log etc/ca", yaml: webhook + "  ca-file: ca", want: "--access-log: it would overwrite the file of etc/c.yaml:5: ca-file"},
		{yaml: limited, want: "--token-file is missing: the tokens at etc/c.yaml:2 need it"},
		{args: "--token-file t", yaml: limited, want: "c.yaml:2: this limits nothing"},
		{args: "--token-file t", yaml: limited + "  types: []", want: "c.yaml:3: types: it is empty"},
		{args: "--token-file t", yaml: limited + "  types: Phone\n  clusters:", want: "c.yaml:4: clusters: it is empty"},
		{args: "--token-file t", yaml: limited + "  clusters: ['']", want: "c.yaml:3: clusters: it is empty"},
		{args: "--token-file t", yaml: limited + "  type: Phone", want: `did you mean "types"?`},
		{args: "--token-file t", yaml: limited + "  token: " + secret, want: `unknown key "token"`},
		{args: "--token-file t", yaml: limited + "  clusters: [default2]", want: `c.yaml:3: clusters: unknown cluster "default2": did you mean "default"?`},
		{args: "--token-file t", yaml: limited + "  clusters: [zz]", want: "the clusters are default"},
		{args: "--token-file t", yaml: limited + "  types: Phone\n- {name: a, types: User}", want: "c.yaml:4: name: that token is already limited at etc/c.yaml:2"},
		{args: "--token-file t", yaml: "tokens: [{types: Phone}]", want: "name is missing"},
		{args: "--token-file t", yaml: "tokens: {a: b}", want: "tokens: must be a list"},
	} {
		_, err := load(t, tc.args, whole+tc.env, tc.yaml)
		if err == nil || !strings.Contains(err.Error(), tc.want) || strings.Contains(err.Error(), secret) {
			t.Errorf("%+v: got %v", tc, err)
		}
	}
}
