import { plainPicture, Product } from '../../product.jsx';

// A page that is rendered for each request streams, and has its preloads in a Link header.
export const dynamic = 'force-dynamic';

export default async function Page({ params }) {
  return <Product page={(await params).page} picture={plainPicture} />;
}
