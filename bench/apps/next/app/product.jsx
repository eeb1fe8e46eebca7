import Link from 'next/link';

import products from '../products.json';

export const pages = Object.keys(products).map((page) => ({ page }));

/** `picture` draws one upload, and is told which place it has. */
export function Product({ page, picture }) {
  const { main, strip, related, text } = products[page];
  return (
    <>
      <header className="site-header">
        {pages.map((other) => (
          <Link key={other.page} href={`./${other.page}`}>
            .
          </Link>
        ))}
      </header>
      <main className="site-main">
        <div className="entry product">
          <div className="gallery">
            <figure className="gallery-main">{picture(main, 'main')}</figure>
            <ul className="gallery-strip">
              {strip.map((upload) => (
                <li key={upload.url}>{picture(upload, 'strip')}</li>
              ))}
            </ul>
          </div>
          <div className="summary">
            <h1>{page}</h1>
            <p>{text}</p>
          </div>
        </div>
        <section className="related">
          <ul className="products">
            {related.map((upload) => (
              <li key={upload.url}>{picture(upload, 'related')}</li>
            ))}
          </ul>
        </section>
      </main>
    </>
  );
}

export function plainPicture({ url, width, height }, place) {
  return <img src={url} alt="" {...(place === 'main' && { width, height })} />;
}
