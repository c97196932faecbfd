package axl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// A call ends when CUCM has been silent for Config.Timeout, or when it has
	// taken maxSilences times that long in all. The first limit notices a hang
	// soon, and the second leaves time for a full page to cross a slow link.
	defaultSilence = time.Minute
	maxSilences    = 5

	envelope = `<soapenv:Envelope xmlns:soapenv="http://schemas.xmlsoap.org/soap/envelope/" xmlns:ns="http://www.cisco.com/AXL/API/%[1]s">` +
		`<soapenv:Header/><soapenv:Body><ns:%[2]s>%[3]s</ns:%[2]s></soapenv:Body></soapenv:Envelope>`
)

// Config says how to reach one CUCM.
type Config struct {
	URL  *url.URL // from ParseURL
	User string
	// Password is called for each login, so that a new one needs no restart.
	Password func() (string, error)
	// Version is a schema version. With "" or "auto", the client finds one.
	Version string
	// Transport is from NewTransport. The default trusts the system's roots.
	Transport http.RoundTripper
	// Timeout is how long CUCM may stay silent during a call. The default is a minute.
	Timeout time.Duration
	// Refusals keeps failed logins across restarts. With nil, they are kept in memory.
	Refusals Refusals
}

// Client calls AXL over one session. It is safe for concurrent use.
type Client struct {
	config Config

	// loginLock is held across a request that carries the password, so that
	// concurrent calls open only one session, or fail only one login. It is a
	// semaphore because a call must be able to stop waiting for it.
	loginLock *semaphore.Weighted
	guard     *guard

	mu      sync.Mutex // guards all below; never held during a request
	session *session
	version string
	recheck bool // set by RecheckVersion
}

// NewClient returns a client. It does not contact CUCM.
func NewClient(config Config) *Client {
	if config.Transport == nil {
		config.Transport, _ = NewTransport(TLSOptions{}) // Empty options cannot fail.
	}
	config.Timeout = cmp.Or(config.Timeout, defaultSilence)
	return &Client{
		config:    config,
		loginLock: semaphore.NewWeighted(1),
		guard:     newGuard(config),
	}
}

type request struct {
	version, operation string
	content            string // the XML inside the operation's element
}

type reply struct {
	status  int
	cookies []*http.Cookie
	body    []byte
	charset string // from Content-Type
	clipped bool   // body is the start of one that is too large
}

// call runs an operation, and hands read the element that answers it. The
// request may be sent more than once, so the operation must not write.
func (c *Client) call(ctx context.Context, operation, content string, read func(*parser) error) error {
	return c.callByVersion(ctx, operation, func(string) string { return content }, read)
}

// callByVersion is call for a request whose content depends on the schema version.
func (c *Client) callByVersion(ctx context.Context, operation string, content func(version string) string, read func(*parser) error) error {
	fixed, err := ParseVersion(c.config.Version)
	if err != nil {
		return err
	}
	var tried []string
	first, isGuess := c.firstVersion()
	version := cmp.Or(fixed, first)
	for version != "" {
		r, err := c.send(ctx, request{version: version, operation: operation, content: content(version)})
		if err != nil {
			return err
		}
		if r.status != statusWrongVersion {
			err := r.decode(operation+"Response", read)
			gotSOAP := err == nil || errors.As(err, new(*Fault)) || endsEarly(err)
			switch {
			case !gotSOAP:
				c.dropOldSession()
			case isGuess || len(tried) > 0:
				// Only a call that looked for a version stores one. A call that used the
				// known version would otherwise undo a RecheckVersion made while it ran.
				c.setVersion(version)
			}
			return err
		}
		if fixed != "" {
			return &VersionError{Version: fixed, Offered: offeredVersions(r.body)}
		}
		tried = append(tried, version)
		version = nextVersion(offeredVersions(r.body), tried)
	}
	return &VersionError{}
}

// decode hands read the named element of the SOAP body, or returns why it cannot.
func (r *reply) decode(element string, read func(*parser) error) error {
	err := r.parser().readEnvelope(element, read)
	if r.clipped && errors.Is(err, ErrCutOff) {
		err = ErrTooLarge
	}
	if fault, ok := errors.AsType[*Fault](err); ok {
		fault.unavailable = r.status == http.StatusServiceUnavailable
	} else if r.status != http.StatusOK {
		return &StatusError{Status: r.status}
	}
	return err
}

// post makes one HTTP exchange. It calls the transport directly, and not an
// http.Client, so that redirects are not followed.
func (c *Client) post(ctx context.Context, r request, authorize func(*http.Request)) (*reply, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	giveUp := func() { cancel(ErrTimeout) }
	overall := time.AfterFunc(maxSilences*c.config.Timeout, giveUp)
	defer overall.Stop()
	silence := time.AfterFunc(c.config.Timeout, giveUp)
	defer silence.Stop()

	body := strings.NewReader(fmt.Sprintf(envelope, r.version, r.operation, r.content))
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.config.URL.String(), body)
	if err != nil {
		return nil, fmt.Errorf("make AXL request: %w", err)
	}
	req.Header.Set("Content-Type", "text/xml; charset=utf-8")
	req.Header.Set("Accept", "text/xml") // Cisco's guide asks for it
	req.Header.Set("User-Agent", "cnfgw")
	req.Header["SOAPAction"] = []string{fmt.Sprintf(`"CUCM:DB ver=%s %s"`, r.version, r.operation)} // in Cisco's spelling
	authorize(req)

	resp, err := c.config.Transport.RoundTrip(req)
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), explainConnection(err))
	}
	defer resp.Body.Close()
	result := &reply{status: resp.StatusCode, cookies: resp.Cookies()}
	if result.deniesAccess() {
		// The body is not read, so that a refusal counts even if its page never ends.
		return result, nil
	}
	if err := result.readBody(resp, func() { silence.Reset(c.config.Timeout) }); err != nil {
		return result, cmp.Or(context.Cause(ctx), err)
	}
	return result, nil
}

const (
	cannotFind = "cannot find CUCM (check the name in --axl-url)"
	noReply    = "no reply from CUCM (check --axl-url, the network and that the publisher is up)"
)

func explainConnection(err error) error {
	if certificate, ok := errors.AsType[*CertificateError](err); ok {
		return certificate
	}
	if errors.As(err, new(*handshakeError)) {
		return err
	}
	if errors.As(err, new(*net.DNSError)) {
		return &causeError{cannotFind, err}
	}
	return &causeError{noReply, err}
}
