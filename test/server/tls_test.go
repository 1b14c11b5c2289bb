package server_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"google.golang.org/grpc/credentials"

	"github.com/rose-ash/pdp/internal/testkit"
)

// identity is a self-signed certificate for 127.0.0.1, which is its own authority.
type identity struct{ certificate, key string }

func newIdentity(t *testing.T) identity {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	return identity{
		certificate: string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})),
		key:         string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})),
	}
}

// reached counts how many of the gRPC, HTTP and API listeners give an allow to this client.
func reached(t *testing.T, s *testkit.Server, trusted identity, own ...identity) (count int) {
	t.Helper()
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM([]byte(trusted.certificate))
	for _, id := range own {
		pair, err := tls.X509KeyPair([]byte(id.certificate), []byte(id.key))
		must(t, err)
		config.Certificates = append(config.Certificates, pair)
	}
	conn := dial(t, s.GRPCAddr, credentials.NewTLS(config))
	defer conn.Close()
	overHTTP1 := &http.Client{Timeout: patience, Transport: &http.Transport{TLSClientConfig: config.Clone()}}
	defer overHTTP1.CloseIdleConnections()
	overHTTP2 := &http.Client{Timeout: patience, Transport: &http.Transport{TLSClientConfig: config.Clone(), ForceAttemptHTTP2: true}}
	defer overHTTP2.CloseIdleConnections()

	byGRPC, _ := askGRPC(t.Context(), conn, "ann", "/posts/1")
	byHTTP, _, _ := askHTTP(overHTTP1, "https://"+s.HTTPAddr+"/posts/1")
	byAPI, _ := askAPI(overHTTP2, "https://"+s.APIAddr+annsCheck)
	for _, got := range []answer{byGRPC, byHTTP, byAPI} {
		if got.passed {
			count++
		}
	}
	return count
}

func TestTLSCertificatesRotate(t *testing.T) {
	t.Parallel()
	first, second := newIdentity(t), newIdentity(t)
	dir := testkit.Dir(t, map[string]string{"crt": first.certificate, "key": first.key})
	s := testkit.Serve(t, blog(t), "--tls-cert", filepath.Join(dir, "crt"), "--tls-key", filepath.Join(dir, "key"))
	if reached(t, s, first) != 3 || reached(t, s, second) != 0 {
		t.Fatal("the listeners do not serve the first certificate")
	}
	if testkit.Healthy(s.API(annsCheck)) {
		t.Error("the API answers in plain text")
	}

	replace(t, filepath.Join(dir, "crt"), second.certificate)
	awaitLog(t, s.Process, "kept the last good TLS certificates")
	if reached(t, s, first) != 3 {
		t.Error("a certificate that came before its key broke the listeners")
	}
	replace(t, filepath.Join(dir, "key"), second.key)
	awaitLog(t, s.Process, "reloaded the TLS certificates")
	if reached(t, s, second) != 3 || reached(t, s, first) != 0 {
		t.Error("the listeners do not serve the second certificate")
	}
}

func TestMutualTLS(t *testing.T) {
	t.Parallel()
	server, proxy, successor := newIdentity(t), newIdentity(t), newIdentity(t)
	dir := testkit.Dir(t, map[string]string{"crt": server.certificate, "key": server.key, "ca": proxy.certificate})
	s := testkit.Serve(t, blog(t), "--tls-listeners", "grpc,http",
		"--tls-cert", filepath.Join(dir, "crt"), "--tls-key", filepath.Join(dir, "key"), "--tls-client-ca", filepath.Join(dir, "ca"))
	if reached(t, s, server, proxy) != 2 || reached(t, s, server) != 0 || reached(t, s, server, successor) != 0 {
		t.Fatal("the check listeners must admit the trusted client alone")
	}
	if !testkit.Healthy(s.API(annsCheck)) {
		t.Error("the API is not among --tls-listeners, yet refuses plain text")
	}
	replace(t, filepath.Join(dir, "ca"), successor.certificate)
	awaitLog(t, s.Process, "reloaded the TLS certificates")
	if reached(t, s, server, successor) != 2 || reached(t, s, server, proxy) != 0 {
		t.Error("the new authority did not replace the old one")
	}
}
