package policydir

import "github.com/rose-ash/pdp/pkg/engine"

var datalogFormat = format{pattern: "*.dl", compile: sourcePerFile(engine.Parse)}

// sourcePerFile compiles a format in which each file is one source, whatever other files say.
func sourcePerFile(parse func(name string, text []byte) (*engine.Source, error)) func(*build, []*file) error {
	return func(b *build, files []*file) error {
		for _, f := range files {
			b.addSource(f.path, f.digest, func() (*engine.Source, error) {
				text, err := f.text()
				if err != nil {
					return nil, err
				}
				return parse(f.path, text)
			})
		}
		return nil
	}
}
