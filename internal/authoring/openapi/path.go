package openapi

import (
	"cmp"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/rose-ash/pdp/internal/diag"
)

const (
	// maxPath leaves room for the variables' values in a resource's name.
	maxPath     = 700
	maxVariants = 16
)

// segment is a literal, which is all prefix, or a variable with the text around it. The text is decoded.
type segment struct {
	prefix, variable, suffix string
	isRest                   bool
	form                     form
}

// path is a route's path. A final slash is an empty last segment.
type path []segment

var (
	// binding is Google's way to say which segments a variable covers, as in {name=projects/*/jobs/*}.
	binding      = regexp.MustCompile(`\{([^{}=]+)=([^{}]*)\}`)
	stars        = regexp.MustCompile(`\*+`)
	notInVarName = regexp.MustCompile(`[^A-Za-z0-9_-]+`)
)

var segmentsPattern = regexp.MustCompile(`^\^\w+(/(\w+|\[\^/\]\+))+\$$`)

// bindingOf reads a pattern such as ^projects/[^/]+$, which no single segment could match. It gives "" for any other.
func bindingOf(expression string) string {
	const longest, mostSlashes = 800, 40
	if len(expression) > longest || strings.Count(expression, "/") > mostSlashes || !segmentsPattern.MatchString(expression) {
		return ""
	}
	return strings.ReplaceAll(strings.Trim(expression, "^$"), "[^/]+", "*")
}

// readPaths gives the paths of an operation, without a base. There are several if a segment has a variable written out.
func (c *converter) readPaths(op *operation) []path {
	text := braces.ReplaceAllStringFunc(op.path, func(mention string) string {
		if p := op.parameters[strings.Trim(mention, "{+}")]; p.binding != "" {
			return "{" + strings.Trim(mention, "{+}") + "=" + p.binding + "}"
		}
		return mention
	})
	text = binding.ReplaceAllStringFunc(text, func(found string) string {
		parts := binding.FindStringSubmatch(found)
		return stars.ReplaceAllStringFunc(parts[2], func(wildcard string) string { return "{_" + parts[1] + wildcard[1:] + "}" })
	})
	if end := strings.IndexAny(text, "?#"); end >= 0 {
		c.note(op.at, "the route of "+op.String()+" ignores "+diag.Quote(text[end:])+", since a route matches only the path", "")
		text = strings.TrimSuffix(text[:end], "{")
	}
	if strings.Contains(text, "/:") || strings.Contains(braces.ReplaceAllString(text, ""), "*") {
		c.note(op.at, "the : or * in "+op.String()+" is routed as plain text", "write {name} if a variable was meant")
	}
	paths := []path{nil}
	steps := strings.Split(strings.TrimPrefix(text, "/"), "/")
	for i, step := range steps {
		variants := c.readSegment(op, step, i == len(steps)-1, maxVariants/len(paths))
		var longer []path
		for _, p := range paths {
			for _, s := range variants {
				s.variable = p.freeName(s.variable)
				longer = append(longer, append(slices.Clone(p), s))
			}
		}
		paths = longer
	}
	return paths
}

// readSegment gives at most room variants. A route has one variable to a segment, so {sha}.{format} becomes a segment
// for each format if those are listed, and otherwise one variable.
func (c *converter) readSegment(op *operation, text string, isLast bool, room int) []segment {
	mentions, texts := braces.FindAllString(text, -1), braces.Split(text, -1)
	if len(mentions) == 0 {
		return []segment{{prefix: unescape(text)}}
	}
	s := segment{prefix: unescape(texts[0]), suffix: unescape(texts[len(texts)-1])}
	var names, samples []string
	for i, mention := range slices.Backward(mentions) {
		name := strings.Trim(mention, "{}")
		p, declared := op.parameters[name]
		if !declared {
			p = op.parameters[strings.Trim(name, "+*")]
		}
		if len(mentions) == 1 {
			s.variable, s.form = variableName(name), p.form
			return []segment{c.widen(op, s, p.spansSegments || strings.ContainsAny(name, "+*"), isLast)}
		}
		if n := len(p.choices); n > 0 && n <= room {
			var variants []segment
			for _, choice := range p.choices {
				variants = append(variants, c.readSegment(op, strings.Replace(text, mention, url.PathEscape(choice), 1), isLast, room/n)...)
			}
			return variants
		}
		names, samples = slices.Insert(names, 0, name), slices.Insert(samples, 0, p.sample(0))
		s.form.expression = ".+" + s.form.expression
		if i > 0 {
			between := unescape(texts[i])
			s.form.expression, samples[0] = regexp.QuoteMeta(between)+s.form.expression, between+samples[0]
		}
	}
	s.variable, s.form.samples = variableName(strings.Join(names, "_")), []string{strings.Join(samples, "")}
	c.note(op.at, "the segment "+diag.Quote(text)+" has several variables, so its route reads them as one, {"+s.variable+"}", "")
	return []segment{s}
}

// widen lets a variable take the rest of the path, if the description says that it spans segments.
func (c *converter) widen(op *operation, s segment, spansSegments, isLast bool) segment {
	switch {
	case !spansSegments:
	case isLast && s.prefix == "":
		s.isRest = true
		s.form.expression = cmp.Or(s.form.expression, ".+") // or it could be empty
	default:
		c.note(op.at, "{"+s.variable+"} in "+op.String()+" may hold slashes, but its route matches one segment there", "")
	}
	return s
}

func variableName(text string) string {
	name := strings.Trim(notInVarName.ReplaceAllString(text, "_"), "_-")
	if name == "" || unicode.IsDigit(rune(name[0])) || name == "host" || name == "method" {
		return "path_" + name
	}
	return name
}

func (p path) freeName(base string) string {
	name := base
	for n := 2; name != "" && slices.ContainsFunc(p, func(s segment) bool { return s.variable == name }); n++ {
		name = base + strconv.Itoa(n)
	}
	return name
}

// under puts a server's base path before p.
func (p path) under(base string) (whole path) {
	for _, step := range strings.Split(base, "/")[1:] {
		whole = append(whole, segment{prefix: unescape(step)})
	}
	return append(whole, p...)
}

// check refuses what a route cannot say. pdp refuses the requests for nearly all such paths too.
func (p path) check() error {
	if len(p.pattern()) > maxPath {
		return errors.New("is too long")
	}
	for i, s := range p {
		switch text := s.prefix + s.suffix; {
		case strings.ContainsAny(text, `{}/\;`):
			return errors.New("holds a stray brace, an encoded slash, a backslash or a semicolon")
		case !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl):
			return errors.New("holds a control character")
		case s.variable == "" && (text == "." || text == ".." || text == "" && i < len(p)-1):
			return errors.New("holds an empty segment or a dot segment")
		}
	}
	return nil
}

var patternEscapes = strings.NewReplacer("%", "%25", "*", "%2A", "?", "%3F", "#", "%23", " ", "%20")

// spell writes the path, with each variable as the function gives it.
func (p path) spell(text func(string) string, variable func(segment) string) string {
	var out strings.Builder
	for _, s := range p {
		out.WriteString("/" + text(s.prefix))
		if s.variable != "" {
			out.WriteString(variable(s) + text(s.suffix))
		}
	}
	return out.String()
}

// pattern is the path in routes.yaml.
func (p path) pattern() string {
	return strings.ReplaceAll(p.spell(patternEscapes.Replace, func(s segment) string {
		if s.isRest {
			return "{" + s.variable + "...}"
		}
		return "{" + s.variable + "}"
	}), "/:", "/%3A")
}

// shape is the same for two paths that match the same requests.
func (p path) shape() string {
	return p.spell(patternEscapes.Replace, func(s segment) string { return "{" + strconv.FormatBool(s.isRest) + "}" })
}

// resource names what a path leads to. The prefix keeps a client's text from spelling an operation or a tag.
// A final slash is left out, since most services ignore it.
func (p path) resource(variable func(segment) string) string {
	return "path:" + cmp.Or(strings.TrimSuffix(p.spell(func(text string) string { return text }, variable), "/"), "/")
}

func placeholder(s segment) string { return "{" + s.variable + "}" }

// compare puts each path before those that would also match its requests, since the first route that matches decides.
func (p path) compare(other path) int {
	return slices.CompareFunc(p, other, func(a, b segment) int {
		return cmp.Or(cmp.Compare(a.breadth(), b.breadth()), cmp.Compare(b.textBeside(), a.textBeside()),
			cmp.Compare(strings.ToLower(a.prefix), strings.ToLower(b.prefix)), cmp.Compare(strings.ToLower(a.suffix), strings.ToLower(b.suffix)))
	})
}

func (s segment) breadth() int {
	switch {
	case s.isRest:
		return 2
	case s.variable != "":
		return 1
	}
	return 0
}

func (s segment) textBeside() int {
	if s.variable == "" {
		return 0
	}
	return len(s.prefix) + len(s.suffix)
}
