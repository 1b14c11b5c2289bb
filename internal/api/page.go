package api

import (
	"cmp"
	"net/http"

	"github.com/rose-ash/pdp/internal/web"
)

func init() {
	register(func(a *API) {
		a.Public("/", getPageFile)
		a.Public("/assets/{file}", getPageFile)
	})
}

func getPageFile(w http.ResponseWriter, r *http.Request) error {
	if !web.Serve(w, cmp.Or(r.PathValue("file"), web.Index)) {
		return notFound(w, r)
	}
	return nil
}
