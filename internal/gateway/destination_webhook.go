package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/deliver/httppost"
	"github.com/cnfgw/cnfgw/internal/deliver/webhook"
	"github.com/cnfgw/cnfgw/internal/textfile"
)

const maxWebhookBatch = 1000

var (
	// ownHeaders are set by the gateway or by HTTP itself.
	ownHeaders = []string{"Content-Type", "Content-Length", "Host", "Transfer-Encoding", "Connection", "Webhook-Id", "Webhook-Timestamp", "Webhook-Signature"}
	// credentialHeaders are always secret.
	credentialHeaders = []string{"Authorization", "Proxy-Authorization", "Cookie"}
)

func completeWebhook(d *deliver.Destination, s destinationSettings) error {
	if s.Batch > maxWebhookBatch {
		return s.Invalid("batch", fmt.Errorf("must be at most %d", maxWebhookBatch))
	}
	keys, err := webhook.ParseKeys(s.Secret.Value)
	if err != nil {
		return s.Invalid(s.Secret.Key, err)
	}
	if len(keys) == 0 {
		s.logger.Warn("the webhook has no secret-file, so its requests are not signed")
	}

	header := http.Header{}
	for name, value := range s.Headers {
		if slices.Contains(credentialHeaders, http.CanonicalHeaderKey(name)) {
			return s.InvalidHeaders(fmt.Errorf("keep %s out of this file, with headers-file", name))
		}
		if err := addHeader(header, name, value); err != nil {
			return s.InvalidHeaders(err)
		}
	}
	if s.HeadersFile != "" {
		secrets, err := readHeaders(header, s.HeadersFile)
		if err != nil {
			return s.Invalid("headers-file", err)
		}
		d.Secrets = append(d.Secrets, secrets...)
	}

	d.Batch = int(s.Batch)
	d.Sender = &webhook.Sender{Client: httppost.New(s.url, s.tls), Keys: keys, Header: header, Batches: s.Batch > 1}
	return nil
}

// readHeaders adds the headers of a file with one "Name: value" on each line, and returns
// the secrets in their values.
func readHeaders(header http.Header, path string) (secrets []string, err error) {
	if strings.Contains(path, ": ") {
		// The error of a failed read would quote it.
		return nil, errors.New("it must name a file that holds the headers, and not be a header itself")
	}
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	for i, line := range strings.Split(text, "\n") {
		if strings.TrimSpace(line) == "" {
			continue
		}
		name, value, _ := strings.Cut(line, ":")
		value = strings.TrimSpace(value)
		if err := addHeader(header, strings.TrimSpace(name), value); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, i+1, err)
		}
		// In "Bearer TOKEN", a receiver may quote the token alone.
		words := strings.Fields(value)
		secrets = append(secrets, value, words[len(words)-1])
	}
	// To hide a value such as "1" would garble every status code.
	const minLength = 4
	return slices.DeleteFunc(secrets, func(secret string) bool { return len(secret) < minLength }), nil
}

// addHeader quotes no value in its errors, and no name that may be one.
func addHeader(header http.Header, name, value string) error {
	if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) || strings.TrimSpace(value) == "" {
		return errors.New(`a header must be one line of "Name: value"`)
	}
	if slices.Contains(ownHeaders, http.CanonicalHeaderKey(name)) {
		return fmt.Errorf("the gateway sets %s itself", name)
	}
	header.Add(name, value)
	return nil
}
