import { pages, plainPicture, Product } from '../../product.jsx';

export const generateStaticParams = () => pages;

export default async function Page({ params }) {
  return <Product page={(await params).page} picture={plainPicture} />;
}
