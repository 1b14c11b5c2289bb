package web_test

import (
	"slices"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

func keyboard(p *tab) {
	p.visit("#check")
	p.tabTo("#subject")
	p.press("user:")
	p.mentions("[role=option]", "user:ann user:bob user:cleo")
	p.press(kb.ArrowDown + kb.ArrowDown + kb.ArrowUp)
	p.await(`document.getElementById(document.activeElement.getAttribute("aria-activedescendant")).innerText === "user:ann"`)
	p.press(kb.Enter + kb.Tab + "ed")
	p.shows("[role=option]", "edit")
	p.press(kb.ArrowDown + kb.Tab + "post:w")
	p.shows("[role=option]", "post:welcome")
	p.press(kb.Escape)
	p.shows("[role=option]")
	p.press("elcome" + kb.Enter)
	p.mentions(".verdict", "user:ann may edit post:welcome")

	p.tabTo(".footnotes summary")
	p.await(`getComputedStyle(document.activeElement).outlineStyle === "solid"`)
	p.press(kb.Enter)
	p.counts(".numbered", 1)

	p.tabTo(`nav a[href^="#subjects"]`)
	p.press(kb.Enter)
	p.shows(".results a", "group:editors", "user:ann")

	p.tabTo(`nav a[href="#audit"]`)
	p.press(kb.Enter)
	p.mentions(".record:first-child", "user:ann edit post:welcome")
	p.await(`[...document.querySelectorAll("input, select")].every(control => control.labels.length === 1)`)
	p.tabTo(".record > summary")
	p.press(kb.Enter)
	p.shows(".record .subject .node", "user:ann", "group:editors")
}

// The page's calls are held back here, so that nothing depends on the machine's speed.
func requestsAreSpared(p *tab) {
	p.visit("#check")
	p.mentions("#result", "Ask whether")
	evaluate[bool](p, `{
		const send = fetch;
		window.held = [];
		window.fetch = (url, options) => url.startsWith("v1/status") ? send(url, options) : new Promise(resolve => {
			held.push({url, signal: options.signal, answer: () => send(url, {...options, signal: null}).then(resolve)});
		});
		const input = document.querySelector("#subject");
		for (const text of ["u", "us", "user:a"]) { input.value = text; input.dispatchEvent(new Event("input")); }
		true
	}`)
	p.await("held.length > 0")
	if got := evaluate[[]string](p, "held.map(call => call.url)"); !slices.Equal(got, []string{"v1/names?prefix=user%3Aa&side=subject&limit=8"}) {
		p.t.Errorf("three keys made the calls %q", got)
	}

	p.check("user:ann", "read", "site:blog")
	p.await("held.length === 2")
	p.check("user:bob", "read", "site:blog")
	p.await("held.length === 3 && held[0].signal.aborted && held[1].signal.aborted")
	evaluate[bool](p, "held[2].answer().then(() => true)")
	p.mentions(".verdict", "user:bob")
	evaluate[bool](p, "held[1].answer().then(() => new Promise(done => setTimeout(done, 100, true)))")
	p.mentions(".verdict", "user:bob")
}

// lowContrast lists the text that misses WCAG's 4.5 to 1 against what lies behind it.
const lowContrast = `{
	const luminance = colour => colour.match(/[\d.]+/g).slice(0, 3).map(c => c / 255)
		.map(c => c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4)
		.reduce((sum, c, i) => sum + c * [0.2126, 0.7152, 0.0722][i], 0.05);
	const behind = e => (colour => colour === "rgba(0, 0, 0, 0)" ? behind(e.parentElement) : colour)(getComputedStyle(e).backgroundColor);
	[...document.body.querySelectorAll("*")].filter(e => e.checkVisibility() && [...e.childNodes].some(n => n instanceof Text && n.data.trim()))
		.filter(e => Math.abs(Math.log(luminance(getComputedStyle(e).color) / luminance(behind(e)))) < Math.log(4.5)).map(e => e.innerText)
}`

func themes(p *tab) {
	const isDark = `getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 128`
	for scheme, condition := range map[string]string{"dark": isDark, "light": "!(" + isDark + ")"} {
		p.prefer(scheme)
		for _, subject := range []string{"user:ann", "user:mallory", "user:anm"} {
			p.check(subject, "comment", "post:welcome")
			p.mentions(".verdict", subject)
			p.await(condition)
			if faint := evaluate[[]string](p, lowContrast); len(faint) > 0 {
				p.t.Errorf("hard to read in the %s theme: %q", scheme, faint)
			}
		}
	}

	p.prefer("light")
	p.click("#theme", "Theme: auto")
	p.click("#theme", "Theme: light")
	p.must(chromedp.Do(p.ctx, chromedp.Reload()))
	p.await(isDark)
	p.click("#theme", "Theme: dark")
	p.await("!(" + isDark + ")")
}

func narrowScreen(p *tab) {
	p.must(chromedp.Do(p.ctx, chromedp.EmulateViewport(360, 700)))
	for _, c := range []struct{ link, shown string }{
		{"#check?" + question("user:dev", "comment", "post:welcome"), ".meeting"},
		{"#audit", ".record"},
		{"#status", ".pairs"},
	} {
		p.visit(c.link)
		p.await("document.querySelector(%s)", c.shown)
		p.await("document.documentElement.scrollWidth <= innerWidth")
	}
}
