package gateway

import (
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/url"
	"slices"
	"strconv"
	"strings"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/config"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/textfile"
)

// destinationSettings are one destination's settings, with the common ones parsed.
type destinationSettings struct {
	*config.Destination
	gateway *config.Serve
	url     *url.URL
	// tls is nil unless the settings name a CA or a client certificate.
	tls    *tls.Config
	logger *slog.Logger
}

// destinationKind says how to make one kind of destination.
type destinationKind struct {
	// schemes are those that its URL may have.
	schemes []string
	// complete gives a destination its Sender, its Batch and its own secrets. It must not
	// connect, because a receiver that is down must not stop the gateway from starting.
	complete func(d *deliver.Destination, settings destinationSettings) error
}

// destinationKinds has the same kinds as package config.
var destinationKinds = map[string]destinationKind{
	"webhook": {[]string{"https", "http"}, completeWebhook},
	"slack":   {[]string{"https", "http"}, completeSlack},
	"teams":   {[]string{"https", "http"}, completeTeams},
	"webex":   {[]string{"https", "http"}, completeWebex},
	"email":   {[]string{"smtp", "smtps"}, completeEmail},
	"kafka":   {[]string{"kafka", "kafka+tls"}, completeKafka},
	"nats":    {[]string{"nats", "tls"}, completeNATS},
}

// OpenDestinations checks the settings of each destination, and makes it. It connects to
// none. The caller must pass them to CloseDestinations.
func OpenDestinations(cfg *config.Serve, logger *slog.Logger) ([]*deliver.Destination, error) {
	var destinations []*deliver.Destination
	for _, settings := range cfg.Destinations {
		d, err := openDestination(destinationSettings{Destination: settings, gateway: cfg, logger: logger.With("destination", settings.Name)})
		if err != nil {
			CloseDestinations(destinations)
			return nil, err
		}
		destinations = append(destinations, d)
	}
	return destinations, nil
}

// CloseDestinations releases the connections of destinations that no loop uses any more.
func CloseDestinations(destinations []*deliver.Destination) {
	for _, d := range destinations {
		if closer, ok := d.Sender.(io.Closer); ok {
			_ = closer.Close() // Whatever counts as delivered has been acknowledged.
		}
	}
}

func openDestination(settings destinationSettings) (*deliver.Destination, error) {
	kind := destinationKinds[settings.Kind]
	var err error
	settings.url, err = parseDestinationURL(settings.URL, kind.schemes)
	if err != nil {
		return nil, settings.Invalid(settings.URL.Key, err)
	}
	settings.tls, err = settings.readTLS()
	if err != nil {
		return nil, err
	}
	request, err := settings.request()
	if err != nil {
		return nil, err
	}
	d := &deliver.Destination{
		Name:          settings.Name,
		Kind:          settings.Kind,
		Request:       request,
		StartAtOldest: settings.Start == "oldest",
		SkipRefused:   settings.OnRefusal == "skip",
		Secrets:       secretsInURL(settings.url, settings.URL.Key != "url"),
	}
	return d, kind.complete(d, settings)
}

// parseDestinationURL never quotes the URL, which may be a secret.
func parseDestinationURL(setting config.Secret, schemes []string) (*url.URL, error) {
	u, err := url.Parse(setting.Value)
	if err != nil || u.Hostname() == "" || !slices.Contains(schemes, u.Scheme) {
		return nil, fmt.Errorf("must be one URL that begins with %s://", strings.Join(schemes, ":// or "))
	}
	if _, err := strconv.ParseUint(u.Port(), 10, 16); err != nil && u.Port() != "" {
		return nil, errors.New("its port must be at most 65535")
	}
	if _, hasPassword := u.User.Password(); hasPassword && setting.Key == "url" {
		return nil, errors.New("it holds a password, so keep it out of this file, with url-file or url-env")
	}
	return u, nil
}

// secretsInURL returns each part of a URL that a receiver or a library may quote. The host
// counts only if the whole URL was kept out of the config file.
func secretsInURL(u *url.URL, withHost bool) []string {
	// Shorter parts, such as "api", are no secrets, and would be found in any text.
	const minLength = 8
	parts := []string{u.RequestURI(), u.Path, u.RawQuery}
	parts = append(parts, strings.Split(u.Path, "/")...)
	parts = append(parts, strings.Split(u.EscapedPath(), "/")...)
	for _, values := range u.Query() {
		parts = append(parts, values...)
	}
	if withHost {
		parts = append(parts, u.String(), u.Hostname(), u.User.Username())
	}
	parts = slices.DeleteFunc(parts, func(part string) bool { return len(part) < minLength })
	if u.User == nil {
		return parts
	}
	// The account goes out in base64, and some receivers echo their headers.
	password, _ := u.User.Password()
	return append(parts, password, base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password)))
}

func (s destinationSettings) readTLS() (*tls.Config, error) {
	if s.CAFile == "" && s.CertFile == "" {
		return nil, nil
	}
	if s.url.Scheme == "http" {
		return nil, s.Invalid(s.URL.Key, errors.New("ca-file and cert-file need a URL that begins with https://"))
	}
	c := &tls.Config{}
	if s.CAFile != "" {
		roots, err := textfile.ReadRoots(s.CAFile)
		if err != nil {
			return nil, s.Invalid("ca-file", err)
		}
		c.RootCAs = roots
	}
	if s.CertFile != "" {
		// The files are read for each connection, so that a renewed certificate needs no restart.
		c.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			pair, err := tls.LoadX509KeyPair(s.CertFile, s.KeyFile)
			return &pair, err
		}
		if _, err := c.GetClientCertificate(nil); err != nil {
			return nil, s.Invalid("cert-file", err)
		}
	}
	return c, nil
}

// checkLogin refuses a user without a password, and a password without a user.
func (s destinationSettings) checkLogin() error {
	switch {
	case s.User != "" && s.Password.Value == "":
		return s.Invalid("user", errors.New("it needs password-file or password-env"))
	case s.User == "" && s.Password.Value != "":
		return s.Invalid(s.Password.Key, errors.New("it needs user"))
	}
	return nil
}

// request returns the destination's filters and view.
func (s destinationSettings) request() (feed.Request, error) {
	request := feed.Request{
		Tags:        s.Tags,
		Names:       s.Names,
		View:        cnfv1.View(cnfv1.View_value["VIEW_"+strings.ToUpper(s.View)]),
		SendInitial: s.SendInitial,
	}
	var err error
	request.Types, err = FindTypes(s.Types)
	if err != nil {
		return request, s.Invalid("types", err)
	}
	for _, word := range s.Actions {
		action, known := cnfv1.Action_value["ACTION_"+strings.ToUpper(word)]
		if !known || action == int32(cnfv1.Action_ACTION_UNSPECIFIED) {
			return request, s.Invalid("actions", fmt.Errorf("unknown action %.60q: the actions are add, update, remove and gap", word))
		}
		request.Actions = append(request.Actions, cnfv1.Action(action))
	}
	if s.SendInitial && len(request.Types) == 0 {
		return request, s.Invalid("types", errors.New("send-initial needs it"))
	}
	return request, s.checkTracking(request)
}

// checkTracking refuses filters that need a copy which one of the destination's clusters lacks.
func (s destinationSettings) checkTracking(request feed.Request) error {
	for _, c := range s.gateway.Clusters {
		if !s.Takes(c.Name) {
			continue
		}
		tracked, err := TrackedTypes(c)
		if err != nil {
			return err
		}
		if len(request.Names) > 0 && len(tracked.All()) == 0 {
			return s.Invalid("names", fmt.Errorf("only tracked objects have names, and cluster %s tracks none: set track", c.Name))
		}
		for _, objectType := range request.Types {
			if request.SendInitial && !slices.Contains(tracked.All(), objectType) {
				return s.Invalid("send-initial", fmt.Errorf("cluster %s does not track %s: add it to track", c.Name, objectType))
			}
		}
	}
	return nil
}
