package extauthz

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/policy/routes"
)

// Dialect is the way in which a proxy describes a request over HTTP. A listener has just one:
// with fallbacks, a client could supply whichever header its own proxy does not overwrite.
type Dialect string

// The dialects. A server with any other denies everything.
const (
	Envoy        Dialect = "envoy"         // the check has the request's own method, target and host
	Nginx        Dialect = "nginx"         // X-Original-Method, -URI and -Host
	IngressNginx Dialect = "ingress-nginx" // X-Original-Method and -URL
	ForwardAuth  Dialect = "forward-auth"  // X-Forwarded-Method, -Uri and -Host: Caddy and Traefik
)

func (h *handler) read(r *http.Request, c *check) {
	for name, values := range r.Header {
		name = strings.ToLower(name)
		for _, value := range values {
			c.request.Headers = append(c.request.Headers, routes.Pair{Name: name, Value: value})
		}
	}
	c.request.OverHTTP, c.request.Wait = true, longestWait
	switch h.dialect {
	case Envoy:
		c.request.Method, c.request.Target, c.request.Host, c.request.Body = r.Method, r.RequestURI, r.Host, &c.body
		c.body.arrival = r
		c.request.Wait = envoysWait(c.request.Headers)
		return
	case Nginx:
		c.readOriginal("x-original-method", "x-original-uri", "x-original-host")
		c.checkOriginalURL()
	case IngressNginx:
		c.readOriginalURL()
	case ForwardAuth:
		c.readOriginal("x-forwarded-method", "x-forwarded-uri", "x-forwarded-host")
	default:
		c.refuse("the listener has no known dialect")
	}
	for _, sent := range c.request.Headers {
		if isLookalike(sent.Name) { // these proxies cannot be told to remove it
			c.refuse("the header " + sent.Name + " could pass for one of pdp's")
		}
	}
}

func envoysWait(headers routes.Pairs) time.Duration {
	stated, count := headers.Get("x-envoy-expected-rq-timeout-ms")
	if count != 1 {
		return waitWithin(envoysDefaultTimeout)
	}
	milliseconds, _ := strconv.ParseInt(stated, 10, 32) // what is no number means no waiting
	return waitWithin(time.Duration(milliseconds) * time.Millisecond)
}

// readOriginal takes the request from the headers in which the proxy describes it.
func (c *check) readOriginal(method, target, host string) {
	c.request.Host, c.request.Method, c.request.Target = c.one(host, false), c.one(method, true), c.one(target, true)
}

func (c *check) one(name string, required bool) string {
	value, count := c.request.Headers.Get(name)
	if count > 1 || count == 0 && required {
		c.refuse("the proxy must send the header " + name + " exactly once")
	}
	return value
}

func (c *check) readOriginalURL() {
	c.request.Method = c.one("x-original-method", true)
	var ok bool
	c.request.Scheme, c.request.Host, c.request.Target, ok = splitOriginalURL(c.one("x-original-url", true))
	if !ok && c.refusal == nil {
		c.refuse("x-original-url is not an http or https URL with a plain host")
	}
}

// checkOriginalURL protects a listener that is behind ingress-nginx by mistake. That sets only X-Original-URL, and
// passes on the client's own X-Original-URI and -Host.
func (c *check) checkOriginalURL() {
	const advice = "; behind ingress-nginx, use --proxy ingress-nginx"
	original, count := c.request.Headers.Get("x-original-url")
	if count == 0 || count == 1 && original == c.request.Target {
		return
	}
	_, host, target, ok := splitOriginalURL(original)
	if !ok || count > 1 || target != c.request.Target || c.request.Host != "" && !routes.SameHost(host, c.request.Host) {
		c.refuse("x-original-url disagrees with x-original-uri or x-original-host" + advice)
	}
}

// splitOriginalURL leaves the target as it is written. The authority is the client's Host, in which a ? or a # would
// make URL parsers lose the true path.
func splitOriginalURL(url string) (scheme, host, target string, ok bool) {
	scheme, rest, _ := strings.Cut(url, "://")
	slash := strings.IndexByte(rest, '/')
	if scheme != "http" && scheme != "https" || slash < 0 || strings.ContainsAny(rest[:slash], `?#@\`) {
		return "", "", "", false
	}
	return scheme, rest[:slash], rest[slash:], true
}
