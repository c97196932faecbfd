package textfile

import (
	"crypto/x509"
	"fmt"
)

// ReadRoots reads a file of CA certificates to trust. It takes PEM in any encoding that
// [Read] does, and also DER, which is what Windows exports by default.
func ReadRoots(path string) (*x509.CertPool, error) {
	data, err := readBytes(path)
	if err != nil {
		return nil, readError(path, err)
	}
	roots := x509.NewCertPool()
	if certificate, err := x509.ParseCertificate(data); err == nil {
		roots.AddCert(certificate)
		return roots, nil
	}
	text, err := decode(data)
	if err != nil || !roots.AppendCertsFromPEM([]byte(text)) {
		return nil, fmt.Errorf("%s holds no PEM or DER certificate", path)
	}
	return roots, nil
}
