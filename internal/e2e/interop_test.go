package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/simulator/ciscotest"
)

// publisher is where a legacy client sends AXL: the simulator, or a gateway.
type publisher struct {
	addr, certFile string
	tls            *tls.Config
	client         *http.Client
}

func newPublisher(t *testing.T, addr, certFile string) *publisher {
	t.Helper()
	cert, err := os.ReadFile(certFile)
	must(t, err)
	p := &publisher{addr: addr, certFile: certFile, tls: &tls.Config{RootCAs: x509.NewCertPool()}}
	p.tls.RootCAs.AppendCertsFromPEM(cert)
	p.client = &http.Client{Transport: &http.Transport{TLSClientConfig: p.tls, MaxIdleConnsPerHost: 100}}
	t.Cleanup(p.client.CloseIdleConnections)
	return p
}

func (c *cucm) direct(t *testing.T) *publisher {
	t.Helper()
	addr := strings.TrimPrefix(c.url, "https://")
	conn, err := tls.Dial("tcp", addr, &tls.Config{InsecureSkipVerify: true}) //nolint:gosec // only to fetch the certificate
	must(t, err)
	defer conn.Close()
	cert := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: conn.ConnectionState().PeerCertificates[0].Raw})
	return newPublisher(t, addr, save(t, filepath.Join(t.TempDir(), "cucm.pem"), string(cert)))
}

// behindGateway starts a gateway with TLS and auth, and returns once it has all
// of c's changes. From then on it polls only when a caller makes it.
func (c *cucm) behindGateway(t *testing.T) *publisher {
	t.Helper()
	certFile := filepath.Join(t.TempDir(), "gateway.pem")
	g := startGateway(t, append(c.flags(), "--poll-interval", "1h", "--tls", "on", "--auth", "on", "--tls-cert-out", certFile)...)
	p := newPublisher(t, g.addr, certFile)
	q := c.Queue()
	// On a busy machine, a large backlog outlasts the gateway's wait for a poll.
	eventually(t, "the gateway to catch up", func() bool {
		_, err := p.post(t, ownAccount, http.StatusOK, axlCall(c.Release(), "listChange", startAt(q.ID, q.Last+1)))
		if err != nil && !strings.HasPrefix(err.Error(), "got HTTP 503") {
			t.Fatal(err)
		}
		return err == nil
	})
	return p
}

func axlCall(version, operation, content string) string {
	name, _, _ := strings.Cut(operation, " ") // attributes may follow
	return fmt.Sprintf(`<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" xmlns:a="http://www.cisco.com/AXL/API/%s">`+
		`<s:Body><a:%s>%s</a:%s></s:Body></s:Envelope>`, version, operation, content, name)
}

func startAt(queueID string, changeID uint64) string {
	return fmt.Sprintf(`<startChangeId queueId="%s">%d</startChangeId>`, queueID, changeID)
}

var ownAccount = simulator.Account{User: simulator.DefaultUser, Password: simulator.DefaultPassword}

// post sends Basic credentials and never a cookie, as the simplest clients do.
func (p *publisher) post(t *testing.T, as simulator.Account, wantStatus int, body string) (string, error) {
	req, err := http.NewRequestWithContext(bounded(t), http.MethodPost, "https://"+p.addr+"/axl/", strings.NewReader(body))
	if err != nil {
		return "", err
	}
	req.Header.Set("Content-Type", "text/xml")
	req.SetBasicAuth(as.User, as.Password)
	reply, err := p.client.Do(req)
	if err != nil {
		return "", err
	}
	defer reply.Body.Close()
	data, err := io.ReadAll(reply.Body)
	if err == nil && reply.StatusCode != wantStatus {
		err = fmt.Errorf("got HTTP %d, want %d: %.700s", reply.StatusCode, wantStatus, data)
	}
	return string(data), err
}

func (p *publisher) call(t *testing.T, wantStatus int, body string) string {
	t.Helper()
	reply, err := p.post(t, ownAccount, wantStatus, body)
	must(t, err)
	return reply
}

// transcript is what the scripts in testdata print.
type transcript struct {
	Pages                       []scriptPage
	CaughtUp, Filtered, Written scriptPage
	Faults                      []soapFault
	NotFound                    soapFault
	Before, After               scriptPhone
	Updated                     string
}

type scriptPage struct {
	QueueID           string
	First, Last, Next uint64
	Changes           []change
}

type scriptPhone struct{ UUID, Name, Description string }

// library is a SOAP library, and the script that uses it.
type library struct {
	program, script string
	env             []string
}

func TestZeepCannotTellTheGatewayFromCUCM(t *testing.T) {
	t.Parallel()
	const python = "/usr/bin/python3" // the one that sees Debian's packages
	if exec.Command(python, "-c", "import zeep").Run() != nil {
		t.Skip(python + " has no zeep: install python3-zeep")
	}
	library{python, "zeep_client.py", nil}.runOnBoth(t)
}

func TestNodeSOAPCannotTellTheGatewayFromCUCM(t *testing.T) {
	t.Parallel()
	modules := ciscotest.Dir(t, "CNFGW_TEST_NODE_MODULES")
	node, err := exec.LookPath("node")
	if err != nil {
		t.Skip("node is not installed")
	}
	library{node, "soap_client.cjs", []string{"NODE_PATH=" + modules}}.runOnBoth(t)
}

// runOnBoth gives each side a simulator of its own, since the script writes.
// They have one seed, and so differ only in their queueId.
func (l library) runOnBoth(t *testing.T) {
	wsdl := ciscotest.SchemaFile(t, simulator.DefaultRelease, "AXLAPI.wsdl")
	var seen [2]transcript
	for i, reach := range []func(*cucm, *testing.T) *publisher{(*cucm).direct, (*cucm).behindGateway} {
		app := simulator.Account{User: "app", Password: "its own"}
		c := startCUCM(t, simulator.Options{Seed: 1, Accounts: []simulator.Account{ownAccount, app}})
		c.Burst(20)
		c.Emit(slices.Repeat([]simulator.Change{{Type: "Css", UUID: c.newest().UUID, Action: "u"}}, simulator.DefaultPageSize)...)
		c.Burst(20)
		added := c.direct(t).call(t, http.StatusOK, axlCall(c.Release(), "addPhone",
			"<phone><name>"+scriptPhoneName+"</name><description>Lobby</description></phone>"))
		backlog := c.history()

		printed := l.run(t, app, wsdl, reach(c, t))
		var got transcript
		must(t, json.Unmarshal(printed, &got))
		got.check(t, backlog, c.history()[len(backlog):], regexp.MustCompile(`\{.*\}`).FindString(added))
		must(t, json.Unmarshal([]byte(strings.ReplaceAll(string(printed), c.Queue().ID, "QUEUE")), &seen[i]))
	}
	if !reflect.DeepEqual(seen[0], seen[1]) {
		seen[0].Pages, seen[1].Pages = nil, nil
		t.Errorf("the results differ. Pages aside:\ndirect  %+v\ngateway %+v", seen[0], seen[1])
	}
}

const scriptPhoneName = "SEP0000AAAA0001"

func (l library) run(t *testing.T, as simulator.Account, wsdl string, p *publisher) []byte {
	t.Helper()
	cmd := exec.CommandContext(bounded(t), l.program, filepath.Join("testdata", l.script), wsdl, "https://"+p.addr+"/axl/", p.certFile, scriptPhoneName)
	// Nothing is inherited: a proxy or a CA bundle would outrank the script's own settings.
	cmd.Env = append([]string{"PATH=" + os.Getenv("PATH"), "AXL_USER=" + as.User, "AXL_PASSWORD=" + as.Password}, l.env...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	printed, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%.4000s", l.script, err, stderr.String())
	}
	return printed
}

// check compares a transcript with the changes that the simulator made before
// the script ran, and while it ran.
func (got transcript) check(t *testing.T, backlog, written []change, phoneUUID string) {
	t.Helper()
	const size, description = simulator.DefaultPageSize, "Café <R&D>"
	if len(got.Pages) != 2 || len(written) != 1 || !strings.Contains(written[0].Tags, "description="+description+"\n") {
		t.Fatalf("want 2 pages and one update: got %d pages and %+v", len(got.Pages), written)
	}
	last := uint64(len(backlog))
	wantPage := func(name string, page scriptPage, last, next uint64, changes []change) {
		t.Helper()
		wantChanges(t, name, page.Changes, changes)
		page.Changes = nil
		if want := (scriptPage{backlog[0].QueueID, 1, last, next, nil}); !reflect.DeepEqual(page, want) {
			t.Errorf("%s: queueInfo is %+v, want %+v", name, page, want)
		}
	}
	wantPage("first call", got.Pages[0], last, size+1, backlog[:size])
	wantPage("second page", got.Pages[1], last, last+1, backlog[size:])
	wantPage("caught up", got.CaughtUp, last, last+1, nil)
	wantPage("filtered", got.Filtered, last, last+1,
		slices.DeleteFunc(slices.Clone(backlog), func(c change) bool { return c.Type != "Phone" && c.Type != "User" }))
	wantPage("after the update", got.Written, last+1, last+2, written)

	faults := []soapFault{
		{5007, "The queueId value does not match the server. This indicates that it is either incorrect or the server restarted and a full sync is needed."},
		{5007, "The startChangeId is no longer in the queue. A full sync is needed."},
		{5007, "The startChangeId is greater than the nextStartChangeId of the queue."},
	}
	if !slices.Equal(got.Faults, faults) {
		t.Errorf("the faults are %+v, want %+v", got.Faults, faults)
	}
	if got.NotFound.Code != 5007 || !strings.Contains(got.NotFound.Message, "not found") {
		t.Errorf("the fault for an unknown phone is %+v", got.NotFound)
	}
	if got.Before.UUID != phoneUUID || got.Before.Name != scriptPhoneName || got.Before.Description != "Lobby" ||
		got.Updated != phoneUUID || got.After != (scriptPhone{phoneUUID, scriptPhoneName, description}) {
		t.Errorf("phone %s went from %+v to %+v by an update of %s", phoneUUID, got.Before, got.After, got.Updated)
	}
}
