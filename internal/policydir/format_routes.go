package policydir

import "github.com/rose-ash/pdp/internal/routes"

var routesFormat = format{pattern: "routes.yaml", compile: compileRoutes}

func compileRoutes(b *build, files []*file) error {
	text, err := files[0].text()
	if err != nil {
		return err
	}
	b.policy.Routes, err = routes.Parse(files[0].path, text, b.readNamed)
	return err
}
