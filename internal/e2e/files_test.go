package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

func TestFilesWorkAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	const token = "0123456789abcdef0123456789"
	windows := strings.NewReplacer("\n", "\r\n").Replace
	for name, saved := range map[string]func(string) (string, error){
		"Notepad": func(s string) (string, error) { return "\ufeff" + windows(s), nil },
		"PowerShell": func(s string) (string, error) {
			return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows(s))
		},
		"pasted": func(s string) (string, error) {
			return strings.NewReplacer(" ", "\u00a0", "\n", " \n\t\n").Replace(s), nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			c, dir := startCUCM(t, simulator.Options{}), t.TempDir()
			c.Burst(3)
			for file, text := range map[string]string{
				"password": simulator.DefaultPassword + "\n",
				"tokens":   "crm " + token + "\n",
				"c.yaml": fmt.Sprintf("token-file: tokens\nclusters:\n  - name: emea\n    axl-url: %s\n    axl-user: %s\n"+
					"    axl-fingerprint: %s\n    axl-password-file: password\n", c.url, simulator.DefaultUser, c.fingerprint),
			} {
				text, err := saved(text)
				must(t, err)
				save(t, filepath.Join(dir, file), text)
			}
			g := startGateway(t, "--config", filepath.Join(dir, "c.yaml"))
			if _, err := g.listOverREST("emea", ""); err == nil {
				t.Error("a caller with no token was let in")
			}
			g = g.showing(bearerHeader(token))
			g.catchUp("emea", c)
			wantToRead(t, map[string]reader{"REST": g.readers("emea")["REST"]}, c.history())
		})
	}
}
